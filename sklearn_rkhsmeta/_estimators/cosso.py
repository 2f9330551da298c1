"""COSSO for exponential families (Zhang and Lin): a likelihood with the Hilbert-norm penalty."""

from typing import Any

from .._recipes.cosso import COSSO
from .._recipes.job import Method
from .fixed import FixedPenaltyModel
from .parameters import described
from .responses import Classifier, FamilyRegressor
from .search import SearchModel


@described
class COSSOClassifier(Classifier, FixedPenaltyModel):
    """A sparse ANOVA model of the log-odds, at one μ.

    With y in {0, 1} it minimises, over f = f0 + Σ_v f_v::

        mean(log(1 + exp f) − y f) + μ Σ_v μ'_v ‖f_v‖_H

    With three or more classes, each is fitted against the rest at the same μ. The indices are
    those of f, with the classes' variances added up.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    <model_attributes>

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import COSSOClassifier
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((400, 4))
    >>> y = np.where(6 * X[:, 2] + 3 * X[:, 0] + rng.logistic(size=400) > 4, "yes", "no")
    >>> COSSOClassifier().fit(X, y).groups_[:2]
    [(2,), (0,)]
    """

    kernel: Any = "sobolev"
    max_order: int = 1
    mu_ratio: float = 0.05


@described
class COSSOClassifierCV(Classifier, SearchModel):
    """`COSSOClassifier` with μ chosen by cross-validated likelihood.

    With ``kernel="auto"`` it first learns the groups worth having, their weights μ'_v and a
    length scale for each input.

    ``kernel="sobolev"`` gives the paper's method. With that or any named kernel, a smoothing
    spline on all the candidates is tuned first, and its terms set the groups and their weights
    `mu_weights_` at each μ. That step is left out if `mus` or `mu_ratios` is given, if the
    response has no noise, or if the spline is large, as with over 100 candidate groups.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    <search_attributes>

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import COSSOClassifierCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((400, 4))
    >>> y = np.where(6 * X[:, 2] + 3 * X[:, 0] + rng.logistic(size=400) > 4, "yes", "no")
    >>> COSSOClassifierCV(random_state=0).fit(X, y).groups_[:2]
    [(2,), (0,)]
    """

    kernel: Any = "auto"
    max_order: int | str = "auto"

    @property
    def _method(self) -> Method:
        return COSSO


@described
class COSSORegressor(FamilyRegressor, FixedPenaltyModel):
    """A sparse ANOVA model of a Gaussian, Poisson or gamma response, at one μ.

    It minimises, over f = f0 + Σ_v f_v::

        mean(loss(y, f)) + μ Σ_v μ'_v ‖f_v‖_H

    The loss is ½ (y − f)², exp f − y f or y exp(−f) + f, and the indices are those of f. For
    counts with an exposure, pass the rates as y and the exposure as ``sample_weight``.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    <model_attributes>

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import COSSORegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((400, 4))
    >>> y = rng.poisson(np.exp(1 + np.sin(6 * X[:, 1]) + X[:, 3]))
    >>> COSSORegressor(family="poisson").fit(X, y).groups_[:2]
    [(1,), (3,)]
    """

    kernel: Any = "sobolev"
    max_order: int = 1


@described
class COSSORegressorCV(FamilyRegressor, SearchModel):
    """`COSSORegressor` with μ chosen by cross-validated likelihood.

    With ``kernel="auto"`` it first learns the groups worth having, their weights μ'_v and a
    length scale for each input.

    ``kernel="sobolev"`` gives the paper's method. With that or any named kernel, a smoothing
    spline on all the candidates is tuned first, and its terms set the groups and their weights
    `mu_weights_` at each μ. That step is left out if `mus` or `mu_ratios` is given, if the
    response has no noise, or if the spline is large, as with over 100 candidate groups.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    <search_attributes>

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import COSSORegressorCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((400, 4))
    >>> y = rng.poisson(np.exp(1 + np.sin(6 * X[:, 1]) + X[:, 3]))
    >>> COSSORegressorCV(family="poisson", random_state=0).fit(X, y).groups_[:2]
    [(1,), (3,)]
    """

    kernel: Any = "auto"
    max_order: int | str = "auto"

    @property
    def _method(self) -> Method:
        return COSSO
