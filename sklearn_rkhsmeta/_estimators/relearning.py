"""The posterior that a model with a named kernel would hold, had it learned its kernels."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._fitted.result import Fitted
from .._recipes.cosso import COSSO
from .._recipes.meta_model import META_MODEL

if TYPE_CHECKING:
    from .model import ANOVAModel


def relearned(
    model: ANOVAModel, X: Any, y: Any, sample_weight: Any, random_state: Any, output: int | None
) -> Fitted:
    """Return the model's result, with a posterior from the rows that it was fitted to.

    It is for the band of one `output`, or else for intervals of the indices.
    """
    fitted = model._fitted
    if output is None:  # The band of a term needs neither independent inputs nor a whole design.
        replace(fitted, sobol_method=model.sobol_method).check_intervals_hold()
    if X is None or y is None:
        raise ValueError(
            f"This {type(model).__name__} holds no posterior, so it needs the rows that it was "
            "fitted to: call sobol_intervals(model, X, y). A cross-validated estimator fitted "
            "with kernel='auto' needs none."
        )
    twin = model._twin().set_params(random_state=random_state)
    study = twin._read_study(X, y, sample_weight).with_repeats()
    if fitted.design is None:  # Its rows have never been judged.
        fitted = fitted.examined(study)
    specification = replace(
        twin._specification(),
        kernel="auto",
        max_order="auto",
        groups=None,
        interactions=None,
        mu_weights=None,
        gamma_weights=None,
        basis="auto",
    )
    method = META_MODEL if fitted.loss.quadratic else COSSO
    return replace(fitted, posterior=method.learn(study, specification).posterior)
