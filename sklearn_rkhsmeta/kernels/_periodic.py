"""The form that each kernel takes on an input that wraps round."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ._families import (
    Brownian,
    Gaussian,
    Kernel,
    Matern,
    Polynomial,
    Sobolev,
    is_fixed,
    kernel_matrix,
)


@dataclass(frozen=True)
class Periodic(Kernel):
    """A `kernel` of this package on a circle, where x and z are shares of a turn and r = |x − z|.

    The circle has the diameter 1, so that one wave costs about what a line does on [0, 1].

        Matérn, Gaussian   the same function of the chord, sin πr
        polynomial         (1 + cos(2πr) / 4)^degree, which spans `degree` harmonics
        Brownian, Sobolev  1 + B₂(r) / 2 and 1 − 5 B₄(r) / 2, with the Bernoulli polynomials B

    The last two give periodic linear and cubic splines, with the variance of a line.
    """

    kernel: Kernel

    def __call__(self, x: Array, z: Array) -> Array:
        kernel, r = self.kernel, np.abs(x - z)
        if isinstance(kernel, Matern | Gaussian):
            return kernel(np.sin(np.pi * r), np.zeros(1))
        if isinstance(kernel, Polynomial):
            return (1 + np.cos(2 * np.pi * r) / 4) ** kernel.degree
        if isinstance(kernel, Brownian):
            return 1 + (r * (r - 1) + 1 / 6) / 2
        assert isinstance(kernel, Sobolev)
        return 1 - 2.5 * ((r * (r - 1)) ** 2 - 1 / 30)

    @property
    def _is_fixed(self) -> bool:
        return True


def on_a_circle(kernel: Kernel, name: str) -> Kernel:
    """Return the kernel for the periodic column `name`. A user's own must be periodic already."""
    if is_fixed(kernel):
        return Periodic(kernel)
    start, end = kernel_matrix(kernel, np.array([0.0, 1.0]), np.linspace(0, 1, 17))
    if np.abs(end - start).max() > 1e-8 * np.abs(start).max():
        raise ValueError(
            f"periodic names the column {name!r}, but its kernel has k(0, z) ≠ k(1, z). It gets "
            "shares of a period, so make it periodic, or use a named kernel."
        )
    return kernel
