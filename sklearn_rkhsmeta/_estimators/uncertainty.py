"""The error bars of a regression that holds a posterior."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._learning.posterior import RegressionPosterior
from .._parallel import own_threads
from .._typing import Array
from .responses import Regressor


class UncertainRegressor(Regressor):
    """Least squares, with a standard deviation for each prediction."""

    @property
    def noise_std_(self) -> float | None:
        check_is_fitted(self)
        if isinstance(self._posterior, RegressionPosterior):
            return float(np.sqrt(self._posterior.noise))
        return 0.0 if self._learned_a_constant else None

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
        encoded = self._encode(X)
        with own_threads():
            mean = self._expansion.predict(encoded)[:, 0]
            if self._learned_a_constant:
                return mean, np.zeros(len(mean))
            posterior = self._held_posterior()
            assert isinstance(posterior, RegressionPosterior)
            variances = posterior.variance(self._with_inactive_set(encoded), self._expansion)
        return mean, np.sqrt(variances)
