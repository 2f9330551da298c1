"""Principal components of many outputs, and how many of them are worth a model."""

from dataclasses import dataclass

import numpy as np

from .._limits import check_memory
from .._typing import Array

#: Each output is scaled to unit spread, so that small ones get their own indices right. One below
#: this share of the largest spread is scaled no further: the far tail of a pulse is set by a few
#: runs, and each such tail would take components of its own.
LEAST_SCALE = 1e-4
#: A shared covariance treats every combination of outputs alike, so it needs no such magnifying.
_POOLED_SCALE = 0.3
#: A component with less than this share of the first one's spread is rounding.
_ROUNDING = 1e-7
#: An output needs no more components once they leave out this share of its variance...
_LEFT_OUT = 1e-3
#: ... or this share of the error that the models of those before already make in it.
_SHARE_OF_ERROR = 0.5
#: After this many components in a row with a validation R² below this, the rest is noise.
_PATIENCE, _LEARNED = 3, 0.1
#: A run that all but makes a component counts as having this leverage.
_MAX_LEVERAGE = 0.9
#: A model's error is mostly noise if its misfit on its own rows is this share of it.
_SHOWN_BY_MISFIT = 0.5
#: The most components that are fitted unasked.
MAX_COMPONENTS = 50


@dataclass(frozen=True, eq=False)
class PrincipalComponents:
    """Y ≈ `mean` + T `loadings`, where the columns of the scores T have unit variance.

    The components are those of (Y − `mean`) / `scale`, under the rows' weights.
    """

    mean: Array
    scale: Array
    loadings: Array

    @classmethod
    def of(
        cls, Y: Array, weight: Array, standardize: bool, pools: bool = False
    ) -> "PrincipalComponents":
        """`weight` sums to 1. A constant Y has one component, which is zero."""
        check_memory(4 * Y.size, "The principal components of y", "Pass fewer outputs or rows.")
        used = Y[weight > 0]
        mean = np.where(np.ptp(used, axis=0) > 0, weight @ Y, used[0])
        centred = (Y - mean) * np.sqrt(weight)[:, None]
        spread = np.linalg.norm(centred, axis=0)
        if not spread.any():
            return cls(mean, np.ones(len(mean)), np.zeros((1, len(mean))))
        least = 0.0 if standardize else (_POOLED_SCALE if pools else LEAST_SCALE) * spread.max()
        scale = np.where(spread > 0, np.maximum(spread, least), 1.0)
        centred /= scale
        # The triangle of a QR has the same left vectors, and is small when the outputs are many.
        vectors, values, _ = np.linalg.svd(
            np.transpose(np.linalg.qr(centred.T, "r")), full_matrices=False
        )
        # By this product each output's loadings are exact to its own size, however small.
        loadings = vectors[:, values > _ROUNDING * values[0]].T @ centred
        # The sign is arbitrary, and would otherwise differ between builds of LAPACK.
        signs = np.sign(loadings[np.arange(len(loadings)), np.abs(loadings).argmax(axis=1)])
        return cls(mean, scale, loadings * signs[:, None] * scale)

    def weights(self, standardize: bool) -> Array:
        """Return each component's variance in the aggregate of the outputs."""
        return np.sum((self.loadings / self.scale if standardize else self.loadings) ** 2, axis=1)

    def scores(self, Y: Array) -> Array:
        directions = self.loadings / self.scale
        lengths = np.sum(directions**2, axis=1)
        return (Y - self.mean) / self.scale @ directions.T / np.where(lengths > 0, lengths, 1)


class Truncation:
    """The error of each output as the components are modelled one after another."""

    def __init__(self, components: PrincipalComponents, Y: Array, weight: Array) -> None:
        self._components, self._weight = components, weight
        self._scores, self._residuals = components.scores(Y), Y - components.mean
        self._r2: list[float | None] = []
        self._misfits = np.empty((0, len(Y)))
        self.variances = weight @ self._residuals**2

    def add(self, fitted: Array, validation_r2: float | None) -> None:
        """Take in the next component, whose model has these values on the rows, and this score."""
        k = len(self._r2)
        self._misfits = np.vstack([self._misfits, self._scores[:, k] - fitted])
        self._residuals -= np.outer(self._scores[:, k], self._components.loadings[k])
        self._r2.append(validation_r2)

    @property
    def left_out(self) -> Array:
        """The mean square that the components so far miss in a new run, by leave-one-out."""
        leverages = self._weight * (1 + np.sum(self._scores[:, : len(self._r2)] ** 2, axis=1))
        inflation = (1 - np.minimum(leverages, _MAX_LEVERAGE)) ** -2
        return (self._weight * inflation) @ self._residuals**2

    @property
    def correlations(self) -> Array:
        """Those of the components' errors. Noise in one output enters them all, and cancels.

        The misfits on the training rows show this as far as the errors are noise.
        """
        products = (self._misfits * self._weight) @ self._misfits.T
        sizes = np.sqrt(np.maximum(products.diagonal(), _SHOWN_BY_MISFIT * self._errors))
        sizes[sizes == 0] = 1
        correlations = products / np.outer(sizes, sizes)
        np.fill_diagonal(correlations, 1.0)
        return correlations

    @property
    def model_errors(self) -> Array:
        """The mean square that the components' errors add to each output."""
        parts = np.sqrt(self._errors)[:, None] * self._components.loadings[: len(self._r2)]
        return np.sum(parts * (self.correlations @ parts), axis=0)

    @property
    def _errors(self) -> Array:
        return np.array([0.0 if r2 is None else max(1 - r2, 0.0) for r2 in self._r2])

    @property
    def validation_r2(self) -> Array | None:
        """That of each output; NaN for a constant one."""
        if None in self._r2:
            return None
        variances = np.where(self.variances > 0, self.variances, np.nan)
        return 1 - (self.model_errors + self.left_out) / variances

    @property
    def is_enough(self) -> bool:
        latest = self._r2[-_PATIENCE:]
        if len(latest) == _PATIENCE and all(r2 is not None and r2 < _LEARNED for r2 in latest):
            return True
        allowed = np.maximum(
            _LEFT_OUT * self._components.scale**2, _SHARE_OF_ERROR * self.model_errors
        )
        return bool(np.all(self.left_out <= allowed))
