"""Fits along a decreasing sequence of μ."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._diagnostics.caution import warn_of
from .._parallel import own_threads
from .._typing import Array, Group
from .parameters import read_penalties
from .rkhs import RKHSRidgeGroupSparse


@dataclass(frozen=True, eq=False)
class RKHSPath:
    """The result of `rkhs_path`.

    Attributes
    ----------
    mus : ndarray of shape (n_mus,)
        The values of μ, decreasing.
    groups : list of tuples
        Every group that some model selects, in order of entry.
    sobol_indices : ndarray of shape (n_mus, n_groups)
        The index of each group in each model.
    feature_names : tuple of str
        The columns' names, or x0, x1, ...
    models : list of RKHSRidgeGroupSparse
        The fitted model at each μ.
    """

    mus: Array
    groups: list[Group]
    sobol_indices: Array
    feature_names: tuple[str, ...]
    models: list[RKHSRidgeGroupSparse]


def rkhs_path(
    X: Any,
    y: Any,
    *,
    mus: Any = None,
    mu_ratios: Any = None,
    gamma: float | None = 0.0,
    sample_weight: Any = None,
    **params: Any,
) -> RKHSPath:
    """Fit `RKHSRidgeGroupSparse` at each μ, with warm starts and shared blocks.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples, n_features)
        The inputs.
    y : array-like of shape (n_samples,)
        The response.
    mus : array-like, default=None
        The values of μ. They are sorted, largest first.
    mu_ratios : array-like, default=None
        The values as fractions of μ_max, while `mus` is None: by default 17 from 1 to 2⁻⁸.
    gamma : float or None, default=0.0
        The γ of every fit, unless ``gamma_ratio`` is given.
    sample_weight : array-like of shape (n_samples,), default=None
        The rows' weights.
    **params
        Other parameters of `RKHSRidgeGroupSparse`. With ``max_groups``, the path stops before
        the first model that has more.

    Returns
    -------
    RKHSPath
        The models, and their indices as one array.

    Examples
    --------
    >>> from sklearn_rkhsmeta import datasets, rkhs_path
    >>> X, y = datasets.g_function(4).sample(300, random_state=0)
    >>> path = rkhs_path(X, y, mu_ratios=[1, 0.1, 0.01])
    >>> path.models[0].groups_, path.groups[:3]
    ([], [(0,), (1,), (2,)])
    """
    if params.keys() & {"mu", "mu_ratio"}:
        raise ValueError("rkhs_path takes a list in mus or mu_ratios, not mu or mu_ratio.")
    given = read_penalties("mus", mus)
    ratios = read_penalties("mu_ratios", mu_ratios) or (2 ** np.linspace(-8, 0, 17)).tolist()
    if params.get("gamma_ratio") is not None and gamma == 0:
        gamma = None
    template = RKHSRidgeGroupSparse(gamma=gamma, **params)
    template._check_parameters()
    models, fit = [], None
    with own_threads():
        study = template._read_study(X, y, sample_weight)
        criterion = template._criterion(study)
        penalty, stopping = template._penalty(criterion), template._stopping(bool(template.verbose))
        for value in reversed(given or ratios):
            model = template._twin().set_params(**{"mu" if given else "mu_ratio": value})
            fit = criterion.fit(replace(penalty, mu=model._penalty(criterion).mu), stopping, fit)
            if len(fit.expansion.groups) > (template.max_groups or np.inf):
                break
            model._adopt(model._result(fit, study.inputs, criterion.runs), fit, criterion.mu_max)
            model._warn_unless_converged(fit.gap, f"The fit at mu={model.mu_:.3g}")
            models.append(model)
    if models:
        # The cautions are about the rows, and the last model uses the most of their columns.
        with own_threads():
            last = models[-1]._fitted.examined(study)
        warn_of(last.cautions())
        for model in models:
            model._fitted = replace(model._fitted, findings=last.findings, design=last.design)
    groups = list(dict.fromkeys(group for model in models for group in model.groups_))
    indices = [[model.sobol_indices_.get(group, 0.0) for group in groups] for model in models]
    return RKHSPath(
        np.array([model.mu_ for model in models]),
        groups,
        np.array(indices).reshape(len(models), len(groups)),
        study.inputs.names,
        models,
    )
