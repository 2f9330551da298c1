"""What the solver may ask of a basis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

from .._inputs.groups import Candidates
from .._typing import Array, Group


class Terms(Protocol):
    """The functions f_v of a fit, free of the training rows' caches."""

    @property
    def groups(self) -> list[Group]: ...

    def components(self, X: Array) -> Array:
        """Return f_v(x_i), shape (n_groups, n_rows), for a moderate number of rows."""

    def variances(self) -> Array:
        """Return Var f_v under the input law."""


class BasisRows(Protocol):
    """A basis on a run of training rows, few enough to hold their features."""

    @property
    def span(self) -> slice: ...

    def features(self, number: int, scale: Array, out: Array | None = None) -> Array:
        """Return Φ_v, shape (rank, n_rows), with each column multiplied by its `scale`.

        The block's Gram matrix is Φ_vᵀ Φ_v, so f_v = Φ_vᵀ β has the Hilbert norm ‖β‖. The
        result is written to `out` if that is given.
        """

    def evaluate(self, number: int, coef: Array) -> Array:
        """Return Φ_vᵀ β."""

    def correlate(self, number: int, residual: Array) -> Array:
        """Return Φ_v r."""


class Basis(Protocol):
    """One block of features for each candidate group, which is known by its number."""

    candidates: Candidates
    #: The precision that serves for the products of features within a chunk.
    dtype: type

    def chunks(self, n_features: int = 0) -> Iterator[BasisRows]:
        """Yield the training rows in runs, on each of which the caller may hold `n_features`."""

    def rank(self, number: int) -> int:
        """Return the number of features of a block."""

    def scores(self, residual: Array, numbers: Sequence[int] | None = None) -> Array:
        """Return ‖Φ_v r‖ for the given candidates, or for all of them."""

    def terms(self, coefs: Mapping[int, Array]) -> Terms: ...
