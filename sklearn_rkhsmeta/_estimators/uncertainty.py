"""The error bars of a regression that holds a posterior."""

from typing import Any

import numpy as np

from .._parallel import own_threads
from .._typing import Array
from .model import result_of
from .responses import Regressor


class UncertainRegressor(Regressor):
    """Least squares, with a standard deviation for each prediction."""

    @property
    def noise_std_(self) -> float | None:
        posterior = result_of(self).posterior
        return None if posterior is None else float(np.sqrt(posterior.noise))

    @property
    def noise_share_(self) -> float | None:
        fitted = result_of(self)
        with own_threads():
            return None if fitted.posterior is None else fitted.noise_analysis[0]

    @property
    def noise_total_indices_(self) -> Array | None:
        fitted = result_of(self)
        with own_threads():
            return None if fitted.posterior is None else fitted.noise_analysis[1].copy()

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:  # type: ignore[override]
        """Predict the response, and say how sure that is if asked.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs. A missing value is averaged out. Far beyond the range of an input's law,
            the prediction is flat and its standard deviation grows.
        return_std : bool, default=False
            Whether to return the standard deviations too. It needs ``kernel="auto"``.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The predictions.
        std : ndarray of shape (n_samples,)
            The standard deviation of a new observation about each, noise included.
        """
        if not return_std:
            return super().predict(X)
        rows, fitted = self._encode(X), self._fitted
        with own_threads():
            mean = fitted.expansion.predict(rows)[:, 0]
            return mean, np.sqrt(fitted.variance(rows, mean))

    def predict_quantiles(self, X: Any, quantiles: Any = (0.05, 0.95)) -> Array:
        """Predict quantiles of a new observation. They follow the response's skew and bounds.

        It needs ``kernel="auto"``.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.
        quantiles : array-like of shape (n_quantiles,), default=(0.05, 0.95)
            Probabilities, each strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The quantiles, noise included.
        """
        rows, levels = self._encode(X), read_levels(quantiles)
        with own_threads():
            return self._fitted.quantiles(rows, levels)

    def predict_noise(self, X: Any) -> Array:
        """Predict the standard deviation of the noise, known errors included.

        It needs ``kernel="auto"``.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples,)
            One value for all rows, unless the runs show beyond chance that it varies.
        """
        rows = self._encode(X)
        with own_threads():
            return np.sqrt(self._fitted.noise_variance(rows))


def read_levels(quantiles: Any) -> Array:
    levels = np.atleast_1d(quantiles)
    is_list = levels.ndim == 1 and len(levels) > 0 and levels.dtype.kind in "fiu"
    if not (is_list and np.all((levels > 0) & (levels < 1))):
        raise ValueError(f"quantiles is {quantiles!r}; give numbers strictly between 0 and 1.")
    return levels.astype(float)
