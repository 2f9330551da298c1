"""The error bars of a regression that holds a posterior."""

from numbers import Integral
from typing import Any

import numpy as np

from .._limits import check_memory
from .._parallel import own_threads
from .._seeds import generator
from .._typing import Array
from .model import result_of
from .responses import Regressor

#: A draw holds up to a few thousand random coefficients, however few the rows.
MAX_DRAWS = 100_000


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
        check_memory(len(rows) * len(levels), "The quantiles", "Ask for fewer rows at a time.")
        with own_threads():
            return self._fitted.quantiles(rows, levels)

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = 0, *, noise: bool = True
    ) -> Array:
        """Draw from the posterior, jointly over the rows. It needs ``kernel="auto"``.

        The draws have the spread of the error bars, and the response's skew and bounds. Time and
        memory are linear in the rows.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_features)
            The inputs.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState or None, default=0
            Without the noise, one seed and `n_samples` give the same functions at any rows.
        noise : bool, default=True
            Whether to draw new observations, or the function alone.

        Returns
        -------
        ndarray of shape (n_rows, n_samples)
            One column a draw.
        """
        rows, n_draws = self._encode(X), read_draws(n_samples, noise)
        check_memory(len(rows) * n_draws, "The draws", "Ask for fewer rows or draws at a time.")
        with own_threads():
            return self._fitted.sampler(n_draws, generator(random_state))(rows, noise)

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


def read_draws(n_samples: Any, noise: Any) -> int:
    is_count = isinstance(n_samples, Integral) and not isinstance(n_samples, bool)
    if not (is_count and 1 <= int(n_samples) <= MAX_DRAWS):
        raise ValueError(f"n_samples is {n_samples!r}; give an integer from 1 to {MAX_DRAWS:,}.")
    if not isinstance(noise, bool | np.bool_):
        raise ValueError(f"noise is {noise!r}; give True or False.")
    return int(n_samples)


def read_levels(quantiles: Any) -> Array:
    levels = np.atleast_1d(quantiles)
    is_list = levels.ndim == 1 and len(levels) > 0 and levels.dtype.kind in "fiu"
    if not (is_list and np.all((levels > 0) & (levels < 1))):
        raise ValueError(f"quantiles is {quantiles!r}; give numbers strictly between 0 and 1.")
    return levels.astype(float)
