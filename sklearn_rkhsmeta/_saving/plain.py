"""The saved form of a fitted model: plain containers and arrays under a format number.

A pickle names only public classes, so the private ones are free to move. A change to the fields
of a class in `_STORED` needs a new `FORMAT`, and a default or a step in `migration`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from .._basis.anchored import AnchoredTerms, Factors
from .._basis.products import ProductFeatures, ProductTerms, Stacked
from .._basis.tensor import SpectralTerms, TensorTerm
from .._diagnostics.design import Design
from .._expansion import Attribution, Expansion
from .._fitted.atoms import Atoms
from .._fitted.result import Fitted
from .._fitted.scenarios import Intercepts, ScenarioEffects, StackEffects
from .._fitted.value_effects import ValueEffects
from .._inputs.baseline import Baseline
from .._inputs.header import Header
from .._inputs.inactive import Switch
from .._inputs.input import Input
from .._inputs.inputs import Inputs
from .._inputs.laws import Law
from .._inputs.runs import Runs
from .._inputs.scales import Scale
from .._inputs.types import ColumnType
from .._learning.corrected import Corrected
from .._learning.dense import parts, rich_parts
from .._learning.dense.axes import Axis
from .._learning.dense.process import DenseProcess
from .._learning.dense.shared import SharedProcess
from .._learning.failures import Failures
from .._learning.noise import NoiseModel
from .._learning.posterior.base import Posterior, Seen
from .._learning.posterior.link import LinkPosterior
from .._learning.posterior.regression import RegressionPosterior
from .._learning.projection.remainder import ModelRemainder
from .._learning.sparse.coefficients import Coefficients
from .._learning.sparse.noise import ClusterEffects
from .._learning.sparse.process import SparseProcess
from .._learning.stacking import Stack
from .._learning.warps import LogWarp, ResponseWarp
from .._outputs.activity import Activity
from .._outputs.curve_errors import CurveErrors
from .._outputs.failures import OutputFailures
from .._outputs.mixture import Mixture
from .._outputs.result import FittedOutputs
from .._outputs.separate_errors import SeparateErrors
from .._solver.losses import FAMILIES, BernoulliLoss, Loss, SquaredLoss
from ..kernels._centred import CentredKernel
from ..kernels._families import Continued
from ..kernels._periodic import Periodic
from ..kernels._spectrum import Spectrum
from . import retired
from .migration import RETIRED, migrated

FORMAT = 5

_STORED: dict[str, type] = {
    "activity": Activity,
    "anchored terms": AnchoredTerms,
    "atoms": Atoms,
    "attribution": Attribution,
    "axis": Axis,
    "baseline": Baseline,
    "centred kernel": CentredKernel,
    "cluster effects": ClusterEffects,
    "coefficients": Coefficients,
    "column type": ColumnType,
    "corrected baseline": Corrected,
    "curve errors": CurveErrors,
    "dense mixture": DenseProcess,
    "design": Design,
    "expansion": Expansion,
    "factors": Factors,
    "failures": Failures,
    "fitted": Fitted,
    "fitted outputs": FittedOutputs,
    "header": Header,
    "input": Input,
    "inputs": Inputs,
    "intercepts": Intercepts,
    "law": Law,
    "log warp": LogWarp,
    "mixture of components": Mixture,
    "model remainder": ModelRemainder,
    "noise shape": NoiseModel,
    "output failures": OutputFailures,
    "continued kernel": Continued,
    "periodic kernel": Periodic,
    "posterior": Posterior,
    "posterior of a link": LinkPosterior,
    "posterior of a stack": RegressionPosterior,
    "product features": ProductFeatures,
    "product terms": ProductTerms,
    "response warp": ResponseWarp,
    "sample": Runs,
    "scale": Scale,
    "scenario effects": ScenarioEffects,
    "seen": Seen,
    "separate errors": SeparateErrors,
    "shared process": SharedProcess,
    "sparse regression": SparseProcess,
    "spectral terms": SpectralTerms,
    "spectrum": Spectrum,
    "stack": Stack,
    "stack effects": StackEffects,
    "stacked spectra": Stacked,
    "switch": Switch,
    "tensor term": TensorTerm,
    "value effects": ValueEffects,
    # The dense process's hyperparameters
    "hyperparameters": parts.Hyperparameters,
    "bends": parts.Bends,
    "direction": parts.Direction,
    "lengths": parts.Lengths,
    "scenario distance": parts.ClusterDistance,
    "cluster variance": parts.ClusterVariance,
    "smoothness": parts.Smoothness,
    "variance": parts.Variance,
    "warping": parts.Warping,
    "additive": rich_parts.Additive,
    "amplitude": rich_parts.Amplitude,
    "ripple": rich_parts.Ripple,
    "roughness": rich_parts.Roughness,
    "step": rich_parts.Step,
    "varying noise": rich_parts.VaryingNoise,
    # What only older files hold, which may be saved again
    "jump": retired.Jump,
    "wiggles": retired.Wiggles,
    "process with jumps": retired.ProcessWithJumps,
    "posterior of format 2": retired.PosteriorOfFormat2,
    "posterior of format 3": retired.PosteriorOfFormat3,
    "second fit": retired.SecondFit,
}
_LOSSES: dict[str, Loss] = {"squares": SquaredLoss(), "bernoulli": BernoulliLoss(), **FAMILIES}
_TAGS = {kind: tag for tag, kind in _STORED.items()}
_READERS: dict[str, Callable[..., Any]] = {**_STORED, **RETIRED, "loss": lambda name: _LOSSES[name]}
_TAG = "__stored__"


def store(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes with the private ones as plain data."""
    memo: dict[int, Any] = {}
    plain = {key: _plain(value, memo) if key[0] == "_" else value for key, value in state.items()}
    return plain | {"_format_version": FORMAT}


def restore(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    found = state.pop("_format_version", None)
    if found not in range(1, FORMAT + 1):
        raise ValueError(
            f"This model was saved in format {found}, but this version of sklearn-rkhsmeta reads "
            f"formats up to {FORMAT}. Upgrade to a newer sklearn-rkhsmeta to load it."
        )
    memo: dict[int, Any] = {}
    state = {key: _rebuilt(value, memo) if key[0] == "_" else value for key, value in state.items()}
    return migrated(state, found)


def _plain(value: Any, memo: dict[int, Any]) -> Any:
    if type(value) in _TAGS:
        if id(value) not in memo:
            content = {f.name: _plain(getattr(value, f.name), memo) for f in fields(value)}
            memo[id(value)] = {_TAG: _TAGS[type(value)]} | content
        return memo[id(value)]
    if isinstance(value, Loss):
        name = next(name for name, loss in _LOSSES.items() if type(loss) is type(value))
        return {_TAG: "loss", "name": name}
    if type(value) is dict:
        return {key: _plain(item, memo) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_plain(item, memo) for item in value)
    return value


def _rebuilt(value: Any, memo: dict[int, Any]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_rebuilt(item, memo) for item in value)
    if type(value) is not dict:
        return value
    if id(value) not in memo:
        content = {key: _rebuilt(item, memo) for key, item in value.items() if key != _TAG}
        memo[id(value)] = _READERS[value[_TAG]](**content) if _TAG in value else content
    return memo[id(value)]
