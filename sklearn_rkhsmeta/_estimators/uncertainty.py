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
            return fitted.expansion.predict(rows)[:, 0], np.sqrt(fitted.variance(rows))
