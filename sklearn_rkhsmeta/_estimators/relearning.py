"""The posterior that a model with a named kernel would hold, had it learned its kernels."""

from dataclasses import replace
from typing import Any

from .._learning.posterior.base import Posterior
from .._recipes.cosso import COSSO
from .._recipes.meta_model import META_MODEL
from .model import ANOVAModel, result_of


def posterior_of(
    model: ANOVAModel, X: Any, y: Any, sample_weight: Any, random_state: Any
) -> Posterior:
    """Return the model's own posterior, or else learn one from the rows that it was fitted to."""
    fitted = result_of(model)
    if fitted.posterior is not None:
        return fitted.posterior
    if X is None or y is None:
        raise ValueError(
            f"This {type(model).__name__} holds no posterior, so it needs the rows that it was "
            "fitted to: call sobol_intervals(model, X, y). A cross-validated estimator fitted "
            "with kernel='auto' needs none."
        )
    twin = model._twin().set_params(random_state=random_state)
    study = twin._read_study(X, y, sample_weight).with_repeats()
    if fitted.design is None:  # Its rows have never been judged.
        replace(fitted.examined(study), sobol_method="exact").check_intervals_hold()
    specification = replace(
        twin._specification(),
        kernel="auto",
        max_order="auto",
        groups=None,
        mu_weights=None,
        gamma_weights=None,
        basis="auto",
    )
    method = META_MODEL if fitted.loss.quadratic else COSSO
    return method.learn(study, specification).posterior
