"""A cheaper model of the response, as the user gave it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._parallel import in_calling_thread
from .._typing import Array
from .inputs import Inputs


@dataclass(frozen=True, eq=False)
class Baseline:
    """The `source` is a function of a table of these `inputs`, or a fitted regressor of them."""

    source: Any
    inputs: Inputs

    @classmethod
    def read(cls, source: Any, inputs: Inputs) -> "Baseline":
        _check_regressor(source)
        return cls(source, inputs.compact)

    def values(self, X: Array) -> Array:
        """Return it at encoded rows, with each missing input at its median."""
        return self._remembered(self._values, X)

    def variances(self, X: Array) -> Array:
        """Return how unsure of its function a model of this package is. Any other claims none."""
        return self._remembered(self._variances, X) if self._has_posterior else np.zeros(len(X))

    def _remembered(self, function: Callable[[Array], Array], X: Array) -> Array:
        """The learners of a stack ask about the same rows in turn, so the last answer is kept."""
        key = f"last of {function.__name__}"
        rows, found = vars(self).get(key, (None, None))
        if rows is None or not np.array_equal(rows, X, equal_nan=True):
            found = in_calling_thread(function, X)
            vars(self)[key] = X.copy(), found
        return found

    def _values(self, X: Array) -> Array:
        if len(X) == 0:
            return np.empty(0)
        table = self._table(X)
        found = getattr(self.source, "predict", self.source)(table)
        try:
            values = np.array(found, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"baseline must return numbers, but {error}") from error
        if values.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(
                f"baseline returned shape {values.shape} for {len(X):,} rows; it must return one "
                "number a row."
            )
        if not np.isfinite(values).all():
            first = int(np.argmin(np.isfinite(values).ravel()))
            row = self.inputs.filled(X[[first]])[0]
            cells = (
                f"{e.name}={e.decode(x[None])[0]}" for e, x in zip(self.inputs, row, strict=True)
            )
            raise ValueError(
                f"baseline returned {values.flat[first]} at {', '.join(cells)}. It must be finite "
                "at every run, and wherever the input law lies."
            )
        return values.ravel()

    def _variances(self, X: Array) -> Array:
        table = self._table(X)
        stds = self._model.predict(table, return_std=True)[1]
        noises = self._model.predict_noise(table)
        return np.maximum(stds**2 - noises**2, 0.0).ravel()

    def errors(self, n_draws: int, rng: np.random.Generator) -> Callable[[Array], Array]:
        """Return random functions of about those variances, shape (n_draws, n_rows)."""
        seed = int(rng.integers(2**31))

        def at(X: Array) -> Array:
            if not self._has_posterior:
                return np.zeros((n_draws, len(X)))
            sample = partial(self._model.sample_y, noise=False)
            draws = in_calling_thread(sample, self._table(X), n_draws, seed)
            return draws.reshape(len(X), n_draws).T - self.values(X)

        return at

    @property
    def _model(self) -> Any:
        return self.source.estimator if isinstance(self.source, FrozenEstimator) else self.source

    @property
    def _has_posterior(self) -> bool:
        model = self._model
        return hasattr(model, "predict_noise") and getattr(model, "noise_std_", None) is not None

    def _table(self, X: Array) -> Any:
        return self.inputs.decode(self.inputs.switched_off(self.inputs.filled(X)))


def _check_regressor(source: Any) -> None:
    model = source.estimator if isinstance(source, FrozenEstimator) else source
    if not hasattr(model, "__sklearn_tags__"):  # Any other object says nothing of its state.
        return
    try:
        check_is_fitted(model)
    except NotFittedError:
        raise ValueError(
            f"baseline is a {type(model).__name__} that is not fitted. Fit it to the coarse runs, "
            "and wrap it in sklearn.frozen.FrozenEstimator, which keeps it fitted when cloned."
        ) from None
    if is_classifier(model):
        raise ValueError(f"baseline is a {type(model).__name__}; pass a regressor or a function.")
