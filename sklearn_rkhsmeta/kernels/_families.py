"""The kernels before centring."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._typing import Array


def _check_length_scale(value: Any) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise ValueError(f"length_scale is {value!r}; it must be a positive, finite number.")


class Kernel(ABC):
    """Base class of the kernels. A subclass defines ``__call__``."""

    @abstractmethod
    def __call__(self, x: Array, z: Array) -> Array:
        """Return k(x, z) elementwise, for two arrays that broadcast against each other."""

    @property
    def _has_kink(self) -> bool:
        """Whether k(x, ·) may have a corner, which takes many more nodes to integrate."""
        return True

    @property
    def _is_fixed(self) -> bool:
        return type(self) in (Matern, Gaussian, Brownian, Polynomial, Sobolev, Categorical)


@dataclass(frozen=True)
class Matern(Kernel):
    """The Matérn kernel. The defaults give ``"matern"``, (1 + 2r) exp(−2r).

    With s = √(2ν) r / ℓ it is exp(−s), (1 + s) exp(−s) or (1 + s + s²/3) exp(−s).

    Parameters
    ----------
    length_scale : float, default=√3/2
        ℓ, as a fraction of the input's range.
    nu : {0.5, 1.5, 2.5}, default=1.5
        The smoothness ν.

    Examples
    --------
    >>> from sklearn_rkhsmeta.kernels import Matern
    >>> print(Matern(length_scale=1.0, nu=0.5)(0.0, 1.0).round(4))
    0.3679
    """

    length_scale: float = 3**0.5 / 2
    nu: float = 1.5

    def __post_init__(self) -> None:
        _check_length_scale(self.length_scale)
        if self.nu not in (0.5, 1.5, 2.5):
            raise ValueError(f"nu is {self.nu!r}; it must be 0.5, 1.5 or 2.5.")

    def __call__(self, x: Array, z: Array) -> Array:
        s = np.abs(x - z) * (np.sqrt(2 * self.nu) / self.length_scale)
        if self.nu == 0.5:
            return np.exp(-s)
        return (1 + s if self.nu == 1.5 else 1 + s * (1 + s / 3)) * np.exp(-s)

    @property
    def _has_kink(self) -> bool:
        return self.nu == 0.5 or self.length_scale < 0.1


@dataclass(frozen=True)
class Gaussian(Kernel):
    """The Gaussian kernel exp(−r² / 2ℓ²). The default gives ``"gaussian"``, exp(−2r²).

    Parameters
    ----------
    length_scale : float, default=0.5
        ℓ, as a fraction of the input's range.
    """

    length_scale: float = 0.5

    def __post_init__(self) -> None:
        _check_length_scale(self.length_scale)

    def __call__(self, x: Array, z: Array) -> Array:
        return np.exp(-0.5 * ((x - z) / self.length_scale) ** 2)

    @property
    def _has_kink(self) -> bool:
        return self.length_scale < 0.02


@dataclass(frozen=True)
class Brownian(Kernel):
    """The kernel ``"brownian"``, 1 + min(x, z)."""

    def __call__(self, x: Array, z: Array) -> Array:
        return 1 + np.minimum(x, z)


@dataclass(frozen=True)
class Polynomial(Kernel):
    """The kernel (1 + xz)^degree: ``"linear"`` at degree 1 and ``"quad"`` at degree 2.

    Its input is always mapped to [0, 1] affinely, so that its terms are polynomials in the input.

    Parameters
    ----------
    degree : int, default=2
        The highest power.
    """

    degree: int = 2

    def __post_init__(self) -> None:
        if not isinstance(self.degree, Integral) or self.degree < 1:
            raise ValueError(f"degree is {self.degree!r}; it must be an integer of 1 or more.")

    def __call__(self, x: Array, z: Array) -> Array:
        return (1 + x * z) ** self.degree

    @property
    def _has_kink(self) -> bool:
        return False


@dataclass(frozen=True)
class Continued(Kernel):
    """A polynomial `kernel` on a wider range, whose ends are `start` and `end` on its own scale."""

    kernel: Polynomial
    start: float
    end: float

    def __call__(self, x: Array, z: Array) -> Array:
        width = self.end - self.start
        return self.kernel(self.start + width * x, self.start + width * z)

    @property
    def _has_kink(self) -> bool:
        return False

    @property
    def _is_fixed(self) -> bool:
        return True


@dataclass(frozen=True)
class Sobolev(Kernel):
    """The kernel ``"sobolev"`` of COSSO, whose functions are cubic splines.

    It is 1 + k₁(x) k₁(z) + k₂(x) k₂(z) − k₄(r), where k_m is the m-th Bernoulli polynomial
    divided by m!.
    """

    def __call__(self, x: Array, z: Array) -> Array:
        x1, z1 = x - 0.5, z - 0.5
        square = (np.abs(x - z) - 0.5) ** 2
        quadratic = (x1**2 - 1 / 12) * (z1**2 - 1 / 12) / 4
        return 1 + x1 * z1 + quadratic - (square * (square - 0.5) + 7 / 240) / 24

    @property
    def _has_kink(self) -> bool:
        return False


@dataclass(frozen=True)
class Categorical(Kernel):
    """The kernel of every categorical column: 1 for equal levels and 0 otherwise.

    An estimator scales it and centres it. A categorical column that is given a numeric kernel,
    such as ``"matern"``, gets this one with that kernel's `variance` on a uniform input.

    Parameters
    ----------
    variance : float or None, default=None
        The centred kernel's k(x, x) when the L levels are equally likely. None gives
        ``"categorical"``, COSSO's kernel L·δ − 1, for which that is L − 1.
    """

    variance: float | None = None

    def __post_init__(self) -> None:
        value: Any = self.variance
        if not (value is None or (isinstance(value, Real) and 0 < float(value) < np.inf)):
            raise ValueError(f"variance is {value!r}; it must be None or a positive number.")

    def __call__(self, x: Array, z: Array) -> Array:
        return np.equal(x, z).astype(float)


@dataclass(frozen=True, eq=False)
class Custom(Kernel):
    """A kernel of your own. Passing the bare function as ``kernel`` does the same.

    Parameters
    ----------
    function : callable
        ``function(x, z)`` gets a column and a row of points of [0, 1], and returns the matrix
        of kernel values, which must be symmetric and positive semi-definite. A model can be
        pickled only if its function can.

    Examples
    --------
    >>> from sklearn_rkhsmeta.kernels import Custom
    >>> Custom(lambda x, z: 1 / (1 + 4 * (x - z) ** 2))(0.0, 0.5)
    0.5
    """

    function: Callable[[Array, Array], Array]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"function is {self.function!r}; it must be a callable k(x, z).")

    def __call__(self, x: Array, z: Array) -> Array:
        return self.function(x, z)


NAMED_KERNELS: dict[str, Kernel] = {
    "matern": Matern(),
    "gaussian": Gaussian(),
    "brownian": Brownian(),
    "linear": Polynomial(1),
    "quad": Polynomial(2),
    "sobolev": Sobolev(),
    "categorical": Categorical(),
}


def is_fixed(kernel: Kernel) -> bool:
    """Whether the kernel's fields say all about it, which is known only of this package's own."""
    return kernel._is_fixed


def kernel_matrix(kernel: Kernel, x: Array, z: Array) -> Array:
    """Return the matrix k(x_i, z_j), checked because the kernel may be a user's."""
    values = np.asarray(kernel(x[:, None], z[None, :]), dtype=float)
    if values.size != x.size * z.size or not np.isfinite(values).all():
        raise ValueError(
            f"The kernel {kernel!r} must return a finite matrix of shape {(x.size, z.size)} for "
            f"a column and a row of points; it gave shape {values.shape}, with "
            f"{np.sum(~np.isfinite(values))} value(s) that are not finite."
        )
    return values.reshape(x.size, z.size)
