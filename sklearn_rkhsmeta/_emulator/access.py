"""From a user's fitted estimator to its emulator."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._outputs.result import FittedOutputs
from .._typing import Array
from .base import Emulator
from .mixed import Mixed
from .separate import Separate


def view_of(state: FittedOutputs) -> Emulator:
    """Return the one view of a saved state. It stays with it, since its indices take long."""
    return vars(state).setdefault("view", (Separate if state.mixture is None else Mixed)(state))


def emulator_of(model: Any) -> Emulator:
    """Refuse anything but a fitted model of this package."""
    if not hasattr(type(model), "_emulator"):
        raise ValueError(
            f"model is a {type(model).__name__}; pass a fitted model of this package, such as a "
            "pipeline's last step or a selector's estimator_."
        )
    check_is_fitted(model)
    return model._emulator


def encoded(model: Any, X: Any) -> Array:
    """Return the rows of X as the model's emulator takes them."""
    emulator_of(model)
    return model._encode(X)


def with_posterior(
    model: Any, X: Any, y: Any, sample_weight: Any, random_state: Any, output: int | None = None
) -> Emulator:
    """Return the model's emulator. If it holds no posterior, one is learned from its runs."""
    emulator = emulator_of(model)
    if emulator.has_posterior:
        return emulator
    return model._relearned(X, y, sample_weight, random_state, output)


def snapshot(model: Any) -> Any:
    """Return a copy that shares the model's state, and that no later fit of the model changes."""
    return model._twin()
