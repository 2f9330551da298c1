"""The constraint and the documentation of each parameter and attribute, stated once."""

import inspect
import textwrap
from typing import Any, dataclass_transform

import numpy as np

from .._solver.losses import FAMILIES
from . import constraints as a
from .fields import Estimator, with_parameters

#: name: (constraints, the type as documented, the description)
_PARAMETERS: dict[str, tuple[list[a.Constraint], str, str]] = {
    "family": (
        [a.one_of(*FAMILIES)],
        '{"gaussian", "poisson", "gamma"}',
        "The law of y. The last two have a log link.",
    ),
    "kernel": (
        [a.TEXT, a.CALLABLE, a.ARRAY, a.MAPPING],
        "str, kernel, callable, list or dict",
        'One of "matern", "gaussian", "brownian", "linear", "quad" and "sobolev", an object from '
        "`sklearn_rkhsmeta.kernels`, a function k(x, z) on [0, 1], or one of these for each "
        "column, as a list or a dict by name. A categorical column gets a kernel on its levels "
        'with the variance of the one named, or with "categorical" that of the COSSO paper. '
        'The cross-validated estimators also take "auto", which learns from the data.',
    ),
    "input_distribution": (
        [a.one_of("empirical"), a.with_methods("support"), a.ARRAY, a.MAPPING],
        '"empirical", distribution, list or dict',
        "The law under which terms are centred and indices computed: the observed marginals, "
        "one `scipy.stats` distribution for all numeric columns, or one for each column. A "
        "column's law may also be a dict from value to probability.",
    ),
    "categorical_features": (
        [a.one_of("from_dtype"), a.ARRAY, a.NONE],
        '"from_dtype", array-like or None',
        "The categorical columns, as names, positions or a mask. By default they are those of "
        "category, text or boolean type.",
    ),
    "max_order": (
        [a.COUNT],
        "int",
        "The highest order of interaction, capped at the number of inputs.",
    ),
    "groups": (
        [a.ARRAY, a.NONE],
        "list of tuples or None",
        "The candidate groups, by column name or position. It overrides `max_order`. For one "
        "index of several columns together, use ``summary(sets=...)`` instead.",
    ),
    "interactions": (
        [a.ARRAY, a.NONE],
        "list of tuples or None",
        "Allow every main effect, plus these groups only, by column name or position. An empty "
        "list gives an additive model. It takes the place of `groups` and `max_order`.",
    ),
    "periodic": (
        [a.MAPPING, a.NONE],
        "dict or None",
        'The period of each numeric column that wraps round, as in ``{"hour": 24}``. Values that '
        "are a period apart get the same prediction, and the column's kernel is put on a circle.",
    ),
    "mu": ([a.POSITIVE, a.NONE], "float or None", "μ, the penalty on the Hilbert norms."),
    "mu_ratio": ([a.POSITIVE], "float", "μ as a fraction of `mu_max_`, while `mu` is None."),
    "gamma": (
        [a.NON_NEGATIVE, a.NONE],
        "float or None",
        "γ, the penalty on the empirical norms, in the units of y. With neither it nor "
        "`gamma_ratio`, it is 1% of the standard deviation of y.",
    ),
    "gamma_ratio": (
        [a.NON_NEGATIVE, a.NONE],
        "float or None",
        "γ as a fraction of the least γ that alone zeroes every term, in place of `gamma`. It "
        "does not depend on the units of y.",
    ),
    "mus": ([a.ARRAY, a.NONE], "array-like or None", "The values of μ to try."),
    "mu_ratios": (
        [a.ARRAY, a.NONE],
        "array-like or None",
        "The values of μ to try, as fractions of `mu_max_`, while `mus` is None. With neither, "
        "μ is lowered until the validation error turns.",
    ),
    "gammas": (
        [a.ARRAY, a.NONE],
        "array-like or None",
        "The values of γ to try, in the units of y. None scales a short grid with the data.",
    ),
    "search": (
        [a.one_of("grid", "two_step")],
        '{"grid", "two_step"}',
        "Try every pair (μ, γ), or first every μ at γ = 0 and then the other γ at the best μ "
        "and its two neighbours.",
    ),
    "mu_weights": (
        [a.MAPPING, a.CALLABLE, a.NONE],
        "dict, callable or None",
        "The positive weights μ'_v: a mapping from groups, in which the others have weight 1, or "
        "a function of a tuple of column positions. They multiply any weights that are learned.",
    ),
    "gamma_weights": (
        [a.MAPPING, a.CALLABLE, a.NONE],
        "dict, callable or None",
        "The weights γ'_v, given like `mu_weights`. They may be zero.",
    ),
    "max_groups": (
        [a.COUNT, a.NONE],
        "int or None",
        "The most groups that the model may hold, the papers' qmax. μ is raised until it does.",
    ),
    "basis": (
        [a.one_of("auto", "gram", "spectral", "subset")],
        '{"auto", "gram", "spectral", "subset"}',
        '"gram" solves the criterion with no approximation, in memory quadratic in the rows. '
        '"spectral" keeps the kernels\' leading eigenfunctions, at a cost linear in the rows. '
        '"subset" places kernels on `n_basis` rows drawn at random. "auto" is "gram" when there '
        'are fewer rows than a block has eigenfunctions, and "spectral" otherwise. '
        '`RKHSMetaModelCV` with ``kernel="auto"`` builds a basis of its own.',
    ),
    "n_basis": ([a.COUNT], "int", "The number of rows in the subset basis."),
    "sobol_method": (
        [a.one_of("exact", "empirical", "ancova")],
        '{"exact", "empirical", "ancova"}',
        "A group's share is its term's variance under the input law, its variance over the "
        "training rows, or its covariance with the whole model over the training rows. The last "
        "suits dependent inputs and may be negative.",
    ),
    "cv": (
        a.SPLITS,
        "int, splitter, iterable or None",
        "The splits that score the grid, as in `GridSearchCV`. None holds out a random fifth "
        "of the rows, up to five times when they are few.",
    ),
    "scoring": (
        [a.TEXT, a.CALLABLE, a.NONE],
        "str, callable or None",
        "A scikit-learn scorer. None is the share of held-out deviance explained, which is R² "
        "for a Gaussian response.",
    ),
    "refit": (
        [a.BOOLEAN],
        "bool",
        "Whether the final model is fitted to all rows of X, or to the first split's training "
        "rows.",
    ),
    "n_jobs": (
        [a.INTEGER, a.NONE],
        "int or None",
        "The number of joblib workers for the grid. With over 500 distinct rows, `RKHSMetaModelCV` "
        "also learns on two. The results do not depend on it.",
    ),
    "tol": (
        [a.NON_NEGATIVE],
        "float",
        "The relative duality gap to reach. The fits that only score a grid stop at 30 times it.",
    ),
    "max_iter": ([a.COUNT], "int", "The most sweeps over the blocks that one fit may take."),
    "warm_start": ([a.BOOLEAN], "bool", "Whether to start from the previous fit."),
    "verbose": (
        a.VERBOSITY,
        "int",
        "Whether to print progress: a line for each stage of learning, and for the grid.",
    ),
    "random_state": (
        a.SEED,
        "int, RandomState or None",
        "Seeds whatever rows are drawn at random: the subset basis, splits and subsamples.",
    ),
    "on_failed": (
        [a.one_of("raise", "model")],
        '{"raise", "model"}',
        'Whether NaN in y is an error, or a run that failed. With "model", a classifier learns '
        "where runs fail, and the failed rows still count in an empirical law.",
    ),
    "baseline": (
        [a.CALLABLE, a.with_methods("predict"), a.NONE],
        "callable, fitted regressor or None",
        "A cheaper model of the same response, such as a coarse mesh or a formula. A function "
        "takes a table like X and returns one number a row. Wrap a regressor in "
        "``sklearn.frozen.FrozenEstimator``, so that it stays fitted when cloned. The held-out "
        'errors decide how far it is used. It needs ``kernel="auto"``.',
    ),
    "monotonic_cst": (
        [a.MAPPING, a.ARRAY, a.NONE],
        "array-like, dict or None",
        "For each numeric column, 1 if the prediction must not fall as it rises, -1 if it must "
        "not rise, and 0 for no constraint; a dict gives them by name. Of two classes, it holds "
        "for the chance of the second. The column may still interact. The sign is enforced by a "
        "search for wrong slopes over all values of all columns. It needs "
        '``kernel="auto"``, and takes the spectral basis.',
    ),
    "response_bounds": (
        [a.one_of("auto"), a.ARRAY, a.NONE],
        '"auto", pair of float or None',
        'The least and the greatest possible response; either may be None. "auto" takes a value '
        "for a bound if runs pile up there, and None takes none. No prediction, quantile or draw "
        'passes a bound. A pair needs ``kernel="auto"``.',
    ),
    "noise_distribution": (
        [a.one_of("normal", "student")],
        '{"normal", "student"}',
        'With "student", the noise has heavy tails, so that a wild reading has little pull on the '
        'fit or on the validation score. It needs ``kernel="auto"``.',
    ),
    "class_weight": (
        [a.MAPPING, a.one_of("balanced"), a.NONE],
        'dict, "balanced" or None',
        "The weight of each class, which multiplies `sample_weight`. It adds no evidence.",
    ),
    "output": (
        [a.one_of("blocks", "sum", "features")],
        '{"blocks", "sum", "features"}',
        "What `transform` gives: the Gram blocks side by side; their sum, for a model with "
        '``kernel="precomputed"``; or low-rank features whose inner products are near that sum.',
    ),
}

_COLUMN_ATTRIBUTES = """\
n_features_in_ : int
    The number of columns.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X had names that are all strings."""

_MODEL_ATTRIBUTES = f"""\
sobol_indices_ : dict
    The index of each selected group, by its tuple of column positions, largest first. The
    indices sum to 1; the dict is empty for a constant model.
groups_ : list of tuples
    The selected groups, in the order of the columns of `predict_components`.
first_order_indices_ : ndarray of shape (n_features,)
    The index of each input alone.
total_indices_ : ndarray of shape (n_features,)
    The sum of the indices of the groups that hold each input.
shapley_effects_ : ndarray of shape (n_features,)
    Each group's index, shared equally among its inputs.
feature_importances_ : ndarray of shape (n_features,)
    The Shapley effects.
term_dependence_ : float
    How far the terms are from orthogonal on the training rows:
    ``Σ_v |Cov(f_v, f − f_v)| / Σ_v Var f_v``. It is near 0 for independent inputs.
kernels_ : list of kernels
    The kernel of each input. With ``kernel="auto"``, it is that of the learner of most weight
    that uses the input, with its length scale on that learner's own map of the input.
intercept_ : float
    The constant f0; an array with one for each class if there are three or more.
mu_ : float
    The μ of the fit.
gamma_ : float
    The γ of the fit.
mu_max_ : float
    The least μ at which the model with γ = 0 is constant.
objective_ : float
    The value of the criterion on the training rows.
dual_gap_ : float
    The relative duality gap, over all candidate groups. With ``kernel="auto"`` those are the
    groups that were learned, and `RKHSMetaModelCV` certifies its shrinkage of their terms.
n_iter_ : int
    The number of sweeps.
{_COLUMN_ATTRIBUTES}"""

_SEARCH_ATTRIBUTES = f"""\
validation_r2_ : float
    The share of the held-out variance that is explained, or of the deviance if there is a link.
    It is the score that `summary` prints.
held_out_predictions_ : ndarray of shape (n_samples,) or (n_samples, n_classes)
    Each training row's prediction by a model that has not seen it, in the order of the rows, or
    NaN if it was never held out. For classes they are probabilities.
cv_results_ : dict of ndarrays
    One entry a grid point, as in `GridSearchCV`, with ``mean_n_groups`` besides.
best_params_ : dict
    The penalties with the best mean score, or those of the constant model if no others predict
    clearly better than the mean.
best_score_ : float
    That score. With ``kernel="auto"`` it is too high, as the held-out rows helped to learn;
    `validation_r2_` allows for that.
best_index_ : int
    Their place in `cv_results_`.
relevances_ : ndarray of shape (n_features,) or None
    With ``kernel="auto"``, the share of the learned kernels' variance that lies in groups with
    each input. An input that was left out has 0 here, and None in `kernels_`.
mu_weights_ : dict
    The weight μ'_v of each selected group, learned or given.
{_MODEL_ATTRIBUTES}"""


def read_penalties(name: str, setting: Any) -> list[float]:
    """Return the distinct values of ``mus``, ``mu_ratios`` or ``gammas``, in increasing order."""
    if setting is None:
        return []
    values, allow_zero = np.asarray(setting), name == "gammas"
    is_list = values.ndim == 1 and len(values) > 0 and values.dtype.kind in "fiu"
    if not (is_list and np.all(np.isfinite(values) & (values >= 0 if allow_zero else values > 0))):
        least = "of 0 or more" if allow_zero else "above 0"
        raise ValueError(f"{name} is {setting!r}; give a list of finite numbers {least}.")
    return np.unique(values.astype(float)).tolist()


@dataclass_transform(kw_only_default=True, eq_default=False)
def described(cls: Estimator) -> Estimator:
    """Make an estimator's fields its parameters, with their constraints and their documentation."""
    with_parameters(cls)
    constraints, entries = {}, []
    for name, parameter in inspect.signature(cls).parameters.items():
        constraints[name], kind, text = _PARAMETERS[name]
        if name == "max_order" and parameter.default == "auto":
            constraints[name] = [a.COUNT, a.one_of("auto")]
            kind, text = 'int or "auto"', f'{text} "auto" adapts it to the data.'
        default = repr(parameter.default).replace("'", '"')
        body = textwrap.indent(textwrap.fill(text, 88), "    ")
        entries.append(f"{name} : {kind}, default={default}\n{body}")
    cls._constraints = constraints  # type: ignore[attr-defined]
    sections = {
        "parameters": "\n".join(entries),
        "column_attributes": _COLUMN_ATTRIBUTES,
        "model_attributes": _MODEL_ATTRIBUTES,
        "search_attributes": _SEARCH_ATTRIBUTES,
    }
    cls.__doc__ = inspect.cleandoc(cls.__doc__ or "")
    for marker, section in sections.items():
        cls.__doc__ = cls.__doc__.replace(f"<{marker}>", section)
    return cls
