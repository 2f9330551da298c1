"""From the older formats to today's result of a fit.

Format 1 has no laws and no posterior, and a few figures in place of its cautions.
"""

from collections.abc import Callable
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import logit

from .._diagnostics.caution import Caution
from .._diagnostics.dependence import dependent_inputs
from .._diagnostics.design import Design
from .._fitted.atoms import Atoms
from .._fitted.result import Fitted
from .._fitted.scenarios import Intercepts, ScenarioEffects
from .._inputs.header import Header
from .._inputs.inactive import Switch
from .._inputs.input import Input
from .._inputs.inputs import Inputs
from .._inputs.laws import NO_LAW, Law
from .._inputs.types import ColumnType, arrow_type
from .._learning.dense import parts
from .._learning.dense.process import DenseProcess
from .._learning.noise import NoiseModel
from .._learning.posterior.base import Posterior, Seen
from .._learning.posterior.link import LinkPosterior
from .._learning.sparse.process import SparseProcess
from .._learning.stacking import Stack
from .._learning.warps import UNBOUNDED
from .._outputs.cautions import response_cautions
from .._outputs.mixture import Mixture
from .._outputs.result import FittedOutputs
from .._outputs.separate_errors import SeparateErrors
from .._solver.losses import FAMILIES, BernoulliLoss, Loss, SquaredLoss
from .retired import Jump, PosteriorOfFormat2, PosteriorOfFormat3, ProcessWithJumps, SecondFit

State = dict[str, Any]

_KEPT = ("_hint", "_rows", "_factors", "_output", "_terms", "_is_mixed")
_OF_SKLEARN = ("_sklearn", "_metadata", "_skl", "_parent")
#: The parameters that format 5 added, all None by default, under one that the same estimators have.
_SINCE_FORMAT_5 = {
    "max_order": ("periodic", "interactions"),
    "gamma": ("gamma_ratio",),
    "mus": ("monotonic_cst",),
}


def migrated(state: State, found: int) -> State:
    """Bring an estimator's attributes up to date from the format that was `found`."""
    state = _gathered(state) if found < 3 else state
    if found < 4 and "cv_results_" in state:
        state |= {"validation_r2_": state["_fitted"].validation_r2, "held_out_predictions_": None}
    if found < 4 and "gammas" in state:
        state |= {"baseline": None, "response_bounds": "auto", "noise_distribution": "normal"}
    for neighbour, names in _SINCE_FORMAT_5.items():
        if neighbour in state:
            state = dict.fromkeys(names) | state
    return state


def _gathered(old: State) -> State:
    """Formats 1 and 2 spread the result of a fit over many private attributes."""
    new = {k: v for k, v in old.items() if k[0] != "_" or k in _KEPT or k.startswith(_OF_SKLEARN)}
    if "gammas" in old or "n_components" in old:
        new["on_failed"] = "raise"
    if "_expansion" in old:
        new["_fitted"] = _fitted(old)
    elif "_columns" in old:
        new["_read_inputs"] = _inputs(old)
    elif "estimators_" in old:
        new["_fitted"] = _fitted_outputs(old)
    elif "estimator_" in old:
        inputs = getattr(getattr(old["estimator_"], "_fitted", None), "inputs", None)
        labels = old.get("feature_names_in_", [None] * old["n_features_in_"])
        new["_header"] = Header(tuple(labels)) if inputs is None else inputs.header
        new.setdefault("_is_mixed", inputs is not None and bool(inputs.categorical.any()))
    return new


def _fitted(old: State) -> Fitted:
    inputs = _inputs(old)
    findings = tuple(Caution(*finding) for finding in old.get("_findings", ()))
    loss: Loss = BernoulliLoss() if "classes_" in old else SquaredLoss()
    return Fitted(
        inputs,
        FAMILIES[old["family"]] if "family" in old else loss,
        old["_expansion"],
        dict(old["sobol_indices_"]),
        old["sobol_method"],
        old["term_dependence_"],
        old.get("_validation_r2"),
        _posterior(old, inputs),
        findings=findings + _dependence(old, inputs),
        design=Design(*old["_design"]) if old.get("_design") else None,
    )


def _inputs(old: State) -> Inputs:
    columns, form = old["_columns"], old.get("_table_format") or {"library": "numpy", "dtype": None}
    labels = old.get("feature_names_in_", [getattr(column, "label", None) for column in columns])
    members = []
    for a, (column, kind) in enumerate(zip(columns, _types(form, len(columns)), strict=True)):
        law = _law(old["_marginals"][a], kind) if old.get("_marginals") else NO_LAW
        varies = len(law.nodes) > 0 or not old.get("_marginals")
        members.append(Input(column.name, column.levels, kind, law, varies))
    switches = tuple(Switch(*fields) for fields in old.get("_switches", ()))
    header = Header(tuple(form.get("types") or labels))
    return Inputs(tuple(members), header, form["library"], switches)


def _law(marginal: Any, kind: ColumnType) -> Law:
    nodes = marginal.nodes
    if len(nodes) == 0:
        return NO_LAW
    values = np.round(nodes) if kind.holds_integers and not marginal.continuous else None
    ends = float(nodes[0]), float(nodes[-1])
    return Law(nodes, marginal.weights, *ends, marginal.continuous, marginal.declared, values)


def _types(form: State, n_columns: int) -> list[ColumnType]:
    if form["library"] == "numpy":
        return [_named_type(np.dtype(form["dtype"]).name)] * n_columns
    if form["library"] == "pyarrow":
        buffer = import_module("pyarrow").py_buffer(form["schema"])
        return [arrow_type(field) for field in import_module("pyarrow.ipc").read_schema(buffer)]
    return [_named_type(*entry) for entry in form["types"].values()]


def _named_type(name: str, levels: Any = None, ordered: bool = False) -> ColumnType:
    """Format 2 has neither a decimal's digits nor the type of a category's levels."""
    if "decimal" in name.lower():
        return ColumnType("Float64")
    if levels is None:
        return ColumnType(name, holds_integers=name.lower().startswith(("int", "uint")))
    if name != "category":
        return ColumnType(name, tuple(levels))
    inner = _named_type(str(import_module("pandas").Index(levels).dtype))
    return ColumnType(name, tuple(levels), ordered, inner)


def _posterior(old: State, inputs: Inputs) -> Posterior | None:
    held, ones = old.get("_posterior"), np.ones(len(inputs))
    if held is None:
        met_a_constant = old.get("relevances_") is not None and old.get("_marginals")
        seen = Seen(inputs, -np.inf * ones, np.inf * ones, np.inf * ones, np.empty(0, "<u8"))
        return Posterior(seen) if met_a_constant else None
    seen = Seen(inputs, held.ranges.low, held.ranges.high, held.n_rows * ones, held.runs)
    if hasattr(held, "coefficients"):
        own = {"coefficients": held.coefficients, "dispersion": held.dispersion}
        return LinkPosterior(seen, held.features, held.resolution, **own)
    own = {"model": held.model, "coef": held.coef, "noise_variance": held.noise}
    resolution = held.error / held.n_rows
    return _regression_posterior(
        seen=seen, features=held.features, resolution=resolution, error=held.error, **own
    )


def _dependence(old: State, inputs: Inputs) -> tuple[Caution, ...]:
    """Judge the figures of format 1: the terms' overlap, and the strongest rank correlation."""
    figures, signs = old.get("_dependence"), []
    if figures is None:
        return ()
    # Independent inputs show some overlap by chance: about √(terms that count / rows).
    chance, squares = 1 / np.sqrt(figures.n_rows), sum(s**2 for s in old["sobol_indices_"].values())
    if figures.terms > max(0.1, 3 * chance / np.sqrt(squares or 1)):
        signs.append(f"the terms' covariances come to {figures.terms:.0%} of their variances")
    if abs(figures.correlation) > min(max(0.3, 5 * chance), 0.99):
        first, second = (inputs.names[a] for a in figures.pair)
        signs.append(f"{first} and {second} have rank correlation {figures.correlation:.2f}")
    return (dependent_inputs(signs),) if signs else ()


def _fitted_outputs(old: State) -> FittedOutputs:
    mixture = _mixture(old["mean_"], old["components_"], old["_left_out"], old["_correlations"])
    labels = [f"principal component {k + 1}" for k in range(len(old["estimators_"]))]
    findings = response_cautions(labels, [each._fitted.findings for each in old["estimators_"]])
    return FittedOutputs(
        (),
        tuple(old["output_names_"]),
        old["_observed_variances"],
        old["validation_r2_"],
        old["_is_standardized"],
        old["_is_vector"],
        None if old["components_"] is None else mixture,
        () if old["components_"] is None else tuple(findings),
    )


def _mixture(mean: Any, loadings: Any, left_out: Any, correlations: Any, **own: Any) -> Mixture:
    return Mixture(mean, loadings, left_out, SeparateErrors(correlations, **own))


def _dense_process(axes: Any, kernel: Any, warp: Any, rows: Any, **_: Any) -> DenseProcess:
    """Format 2 has one value of the hyperparameters, as one record."""
    is_numeric = np.array([axis.scale is not None for axis in axes])
    own = [
        parts.Bends(kernel.bends[is_numeric], np.zeros(is_numeric.sum())),
        parts.Lengths(np.log(np.r_[kernel.nugget, kernel.rates])),
        parts.Smoothness(logit([kernel.smoothness])),
        *map(parts.Direction, kernel.directions.T),
    ]
    if kernel.cluster_distance:
        own.append(parts.ClusterDistance(np.log([kernel.cluster_distance])))
    return DenseProcess(axes, (parts.Hyperparameters(tuple(own), warp),), (0.0,), rows)


def _average(calibration: float = 1.0, **fields: Any) -> Stack:
    stack = Stack(**fields)
    vars(stack)["calibration"] = calibration  # Its posterior takes this over.
    return stack


def _regression_posterior(noise_shape: NoiseModel | None = None, **fields: Any) -> Posterior:
    """A posterior of format 2 has no noise model, even if it was saved again in format 3."""
    if noise_shape is not None:
        return PosteriorOfFormat3(noise_model=noise_shape, **fields)
    noise = NoiseModel((), np.log([max(fields["noise_variance"], 1e-300)]), np.zeros(1), False)
    calibration = vars(fields["model"])["calibration"]
    return PosteriorOfFormat2(noise_model=noise, calibrations=(calibration,), **fields)


def _dense_draws(is_hasty: bool = False, **fields: Any) -> DenseProcess:
    """Up to format 4, `allows_float32` had another name. No stored process sets it."""
    has_jumps = any(isinstance(part, Jump) for part in fields["draws"][0].parts)
    return (ProcessWithJumps if has_jumps else DenseProcess)(**fields)


def _fitted_of_any_format(familiar: Any = None, **fields: Any) -> Fitted:
    """Before format 5, the only atoms that can be told are the bounds."""
    posterior = fields.get("posterior")
    if "atoms" not in fields and posterior is not None and posterior.bounds != UNBOUNDED:
        fields["atoms"] = Atoms(posterior.bounds, float(np.sqrt(posterior.error)))
    return Fitted(**fields)


def _familiar(
    group: Any, scenarios: Any, expansion: Any, posterior: Any, offsets: Any, **_: Any
) -> ScenarioEffects:
    """It held only at a scenario's exact values, and now reaches just past their rounding."""
    effects = SecondFit(expansion, posterior) if offsets is None else Intercepts(offsets[:, None])
    return ScenarioEffects(group, scenarios, effects, reach=1e-3)


#: How to read what no class stands for any more. Most of it becomes its bare fields.
RETIRED: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("column", "dependence", "marginal", "radial kernel"), SimpleNamespace),
    **dict.fromkeys(("link posterior", "ranges", "regression posterior"), SimpleNamespace),
    "average": _average,
    **dict.fromkeys(("dense draws", "dense mixture", "process with jumps"), _dense_draws),
    "dense process": _dense_process,
    "familiar": _familiar,
    "fitted": _fitted_of_any_format,
    "mixture": _mixture,
    "posterior of a regression": _regression_posterior,
    "sparse process": lambda n_parameters, **fields: SparseProcess(**fields),
}
