"""The saved form of a fitted model: plain containers and arrays under a format number.

A pickle names only public classes, so the private ones are free to move. A change to the fields
of a class in `_STORED` needs a new `FORMAT`, and a default or a migration in `restore`.

Format 2 adds the posterior and the inputs' laws. What format 1 lacks has a default on its class.
"""

from dataclasses import fields
from typing import Any

from .._basis.anchored import AnchoredTerms, Factors
from .._basis.products import ProductFeatures, ProductTerms, Stacked
from .._basis.tensor import SpectralTerms, TensorTerm
from .._expansion import Expansion
from .._inputs.marginals import Marginal
from .._inputs.sample import Sample
from .._inputs.scales import Scale
from .._inputs.schema import Column
from .._learning.averaging import Average
from .._learning.coefficients import Coefficients
from .._learning.dense import DenseProcess
from .._learning.dense_kernel import Axis, RadialKernel
from .._learning.posterior import LinkPosterior, RegressionPosterior
from .._learning.sparse import SparseProcess
from .._learning.term_draws import Ranges
from .._learning.warps import ResponseWarp
from .._sensitivity.indices import Dependence
from ..kernels._centred import CentredKernel
from ..kernels._spectrum import Spectrum

FORMAT = 2

_STORED: dict[str, type] = {
    "anchored terms": AnchoredTerms,
    "centred kernel": CentredKernel,
    "column": Column,
    "dependence": Dependence,
    "expansion": Expansion,
    "factors": Factors,
    "scale": Scale,
    "spectral terms": SpectralTerms,
    "spectrum": Spectrum,
    "tensor term": TensorTerm,
    # Since format 2
    "average": Average,
    "axis": Axis,
    "coefficients": Coefficients,
    "dense process": DenseProcess,
    "link posterior": LinkPosterior,
    "marginal": Marginal,
    "product features": ProductFeatures,
    "product terms": ProductTerms,
    "radial kernel": RadialKernel,
    "ranges": Ranges,
    "regression posterior": RegressionPosterior,
    "response warp": ResponseWarp,
    "sample": Sample,
    "sparse process": SparseProcess,
    "stacked spectra": Stacked,
}
_TAGS = {kind: tag for tag, kind in _STORED.items()}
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
    return {key: _rebuilt(value, memo) if key[0] == "_" else value for key, value in state.items()}


def _plain(value: Any, memo: dict[int, Any]) -> Any:
    if type(value) in _TAGS:
        if id(value) not in memo:
            content = {f.name: _plain(getattr(value, f.name), memo) for f in fields(value)}
            memo[id(value)] = {_TAG: _TAGS[type(value)]} | content
        return memo[id(value)]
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
        memo[id(value)] = _STORED[value[_TAG]](**content) if _TAG in value else content
    return memo[id(value)]
