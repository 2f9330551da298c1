"""The arguments that several plots share."""

from numbers import Integral
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._estimators.model import ANOVAModel


def check_model(model: Any) -> None:
    check_type(
        model,
        ANOVAModel,
        "model",
        "a fitted model of this package, such as a pipeline's last step or a selector's estimator_",
    )
    check_is_fitted(model)


def check_type(value: Any, expected: type, parameter: str, remedy: str) -> None:
    if not isinstance(value, expected):
        raise ValueError(f"{parameter} is a {type(value).__name__}; pass {remedy}.")


def check_limit(limit: Any, parameter: str) -> None:
    if limit is not None and not (isinstance(limit, Integral) and int(limit) >= 1):
        raise ValueError(f"{parameter} is {limit!r}; use a positive integer, or None for all.")
