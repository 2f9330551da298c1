"""The RKHS meta-models: least squares with the Hilbert and the empirical norm."""

from typing import Any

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

    def __init__(
        self,
        *,
        kernel: Any = "matern",
        input_distribution: Any = "empirical",
        categorical_features: Any = "from_dtype",
        max_order: int = 2,
        groups: Any = None,
        mu: float | None = None,
        mu_ratio: float = 0.01,
        mu_weights: Any = None,
        max_groups: int | None = None,
        basis: str = "auto",
        n_basis: int = 200,
        sobol_method: str = "exact",
        tol: float = 1e-4,
        max_iter: int = 1000,
        warm_start: bool = False,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.kernel = kernel
        self.input_distribution = input_distribution
        self.categorical_features = categorical_features
        self.max_order = max_order
        self.groups = groups
        self.mu = mu
        self.mu_ratio = mu_ratio
        self.mu_weights = mu_weights
        self.max_groups = max_groups
        self.basis = basis
        self.n_basis = n_basis
        self.sobol_method = sobol_method
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
        self.random_state = random_state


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

    def __init__(
        self,
        *,
        kernel: Any = "matern",
        input_distribution: Any = "empirical",
        categorical_features: Any = "from_dtype",
        max_order: int = 2,
        groups: Any = None,
        mu: float | None = None,
        mu_ratio: float = 0.01,
        gamma: float | None = None,
        mu_weights: Any = None,
        gamma_weights: Any = None,
        max_groups: int | None = None,
        basis: str = "auto",
        n_basis: int = 200,
        sobol_method: str = "exact",
        tol: float = 1e-4,
        max_iter: int = 1000,
        warm_start: bool = False,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.kernel = kernel
        self.input_distribution = input_distribution
        self.categorical_features = categorical_features
        self.max_order = max_order
        self.groups = groups
        self.mu = mu
        self.mu_ratio = mu_ratio
        self.gamma = gamma
        self.mu_weights = mu_weights
        self.gamma_weights = gamma_weights
        self.max_groups = max_groups
        self.basis = basis
        self.n_basis = n_basis
        self.sobol_method = sobol_method
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
        self.random_state = random_state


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

    def __init__(
        self,
        *,
        kernel: Any = "auto",
        input_distribution: Any = "empirical",
        categorical_features: Any = "from_dtype",
        max_order: int | str = "auto",
        groups: Any = None,
        mus: Any = None,
        mu_ratios: Any = None,
        gammas: Any = None,
        search: str = "grid",
        mu_weights: Any = None,
        gamma_weights: Any = None,
        max_groups: int | None = None,
        basis: str = "auto",
        n_basis: int = 200,
        sobol_method: str = "exact",
        cv: Any = None,
        scoring: Any = None,
        refit: bool = True,
        n_jobs: int | None = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.kernel = kernel
        self.input_distribution = input_distribution
        self.categorical_features = categorical_features
        self.max_order = max_order
        self.groups = groups
        self.mus = mus
        self.mu_ratios = mu_ratios
        self.gammas = gammas
        self.search = search
        self.mu_weights = mu_weights
        self.gamma_weights = gamma_weights
        self.max_groups = max_groups
        self.basis = basis
        self.n_basis = n_basis
        self.sobol_method = sobol_method
        self.cv = cv
        self.scoring = scoring
        self.refit = refit
        self.n_jobs = n_jobs
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.random_state = random_state
