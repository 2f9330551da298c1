"""The RKHS meta-models: least squares with the Hilbert and the empirical norm."""

from typing import Any

from .._recipes.meta_model import META_MODEL
from .fixed import FixedPenaltyModel
from .parameters import described
from .responses import Regressor
from .search import SearchModel
from .uncertainty import UncertainRegressor


@described
class RKHSGroupLasso(Regressor, FixedPenaltyModel):
    """A sparse ANOVA kernel model at one μ.

    It minimises, over f = f0 + Σ_v f_v::

        (1/n) ‖y − f‖² + μ Σ_v μ'_v ‖f_v‖_H

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    <model_attributes>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSGroupLasso, datasets
    >>> X, y = datasets.ishigami().sample(300, random_state=0)
    >>> model = RKHSGroupLasso(mu_ratio=0.001).fit(X, y)
    >>> model.groups_[:3]
    [(1,), (0,), (0, 2)]
    """


@described
class RKHSRidgeGroupSparse(Regressor, FixedPenaltyModel):
    """A sparse ANOVA kernel model at one pair (μ, γ).

    It minimises, over f = f0 + Σ_v f_v::

        (1/n) ‖y − f‖² + γ Σ_v γ'_v ‖f_v‖_n + μ Σ_v μ'_v ‖f_v‖_H

    The Hilbert norm keeps terms smooth, and the empirical norm drops the small ones.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    <model_attributes>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets
    >>> X, y = datasets.ishigami().sample(300, random_state=0)
    >>> model = RKHSRidgeGroupSparse(mu_ratio=0.001, gamma=0.05).fit(X, y)
    >>> model.groups_[:3]
    [(1,), (0,), (0, 2)]
    """

    gamma: float | None = None
    gamma_weights: Any = None


@described
class RKHSMetaModelCV(UncertainRegressor, SearchModel):
    """A sparse ANOVA kernel model that chooses everything from the data.

    It minimises the criterion of `RKHSRidgeGroupSparse` at the (μ, γ) that scores best on
    held-out rows. A named kernel gives the papers' method.

    With ``kernel="auto"`` it first fits dense and sparse Gaussian processes, weighs them by their
    held-out errors, and projects their average on an ANOVA expansion. Each term of that expansion
    is its group's learned kernel, and the criterion shrinks and drops the terms. Such a model can
    say how sure it is: see `predict`, `sobol_intervals` and `suggest_runs`.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    noise_std_ : float or None
        With ``kernel="auto"``, the noise's part of a prediction's standard deviation, as a root
        mean square over the training rows.
    <search_attributes>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, datasets
    >>> X, y = datasets.ishigami().sample(300, random_state=0)
    >>> model = RKHSMetaModelCV(random_state=0).fit(X, y)
    >>> model.groups_[:3]
    [(1,), (0,), (0, 2)]
    >>> model.total_indices_.round(2)
    array([0.56, 0.44, 0.24])
    """

    kernel: Any = "auto"
    max_order: int | str = "auto"
    gammas: Any = None
    search: str = "grid"
    gamma_weights: Any = None

    _method = META_MODEL
