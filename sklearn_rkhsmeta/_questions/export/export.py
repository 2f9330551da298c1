"""From a fitted model to its graph, and how far the two are apart."""

import json
from collections import Counter
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._emulator.access import emulator_of
from ..._emulator.base import Emulator
from ..._formulas.rows import NoFormula, Rows
from ..._formulas.tracing import Trace, Traced, look_up
from ..._inputs.inputs import Inputs
from ..._parallel import own_threads
from ..._typing import Array
from .columns import encoded, fed, takes_text

if TYPE_CHECKING:
    from onnx import ModelProto

#: The distance from the model is measured on this many rows.
_N_ROWS = 256
#: An ONNX file holds less than 2 GiB.
_MOST_BYTES = 2e9


def to_onnx(model: Any) -> "ModelProto":
    """Return a fitted model as an ONNX graph, which predicts without Python.

    The graph holds the model's own formulas in double precision. It needs the extra ``onnx``.

    Parameters
    ----------
    model : estimator
        A fitted regressor or classifier of this package, of one output or many. A baseline must
        itself be such a model, and a custom kernel needs ``basis="spectral"``.

    Returns
    -------
    onnx.ModelProto
        It has one input of shape (n_rows,) for each column, under the column's name. A column of
        numbers is double, with NaN for a missing value. Any other is string, and text that is no
        level counts as missing. The last output is what `predict` gives, or a classifier's
        `predict_proba`, which follows its labels. The metadata has the ``levels``, the ``outputs``,
        and the ``rms_distance`` and ``max_distance`` from the model in the units of the output.

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSGroupLasso, datasets, to_onnx
    >>> X, y = datasets.g_function(3).sample(100, random_state=0)
    >>> [each.name for each in to_onnx(RKHSGroupLasso().fit(X, y)).graph.input]
    ['x0', 'x1', 'x2']
    """
    emulator, classes = emulator_of(model), getattr(model, "classes_", None)
    if find_spec("onnx") is None:
        raise ImportError("to_onnx needs the package onnx: pip install 'sklearn-rkhsmeta[onnx]'.")
    from .graph import Port, last_output, model_of

    inputs = emulator.inputs
    _check_names(inputs)
    with own_threads():
        trace, results = _traced(emulator, classes)
        X = _trial_rows(emulator)
        expected = emulator.outputs.shaped(emulator.mean(X))
    if classes is not None and len(classes) == 2:
        expected = np.column_stack([1 - expected, expected])
    ports = [Port(name, dtype) for name, dtype in results.items()]
    ports[-1] = replace(ports[-1], width=expected.shape[1] if expected.ndim == 2 else None)
    graph = model_of(
        trace, [Port(e.name, object if takes_text(e) else float) for e in inputs], ports
    )
    found = last_output(graph, {e.name: fed(e, x) for e, x in zip(inputs, X.T, strict=True)})
    distances = abs(found - expected)[~np.isnan(expected)]
    levels = {e.name: fed(e, np.arange(len(e.levels))).tolist() for e in inputs if e.levels}
    metadata = {
        "rms_distance": f"{np.sqrt(np.mean(distances**2)):.3g}",
        "max_distance": f"{distances.max():.3g}",
        "distance_method": f"The graph less {type(model).__name__}'s own prediction, on {len(X)} "
        "rows of the input law. A quarter have a gap, and a quarter are spread twice as wide.",
        "levels": json.dumps(levels),
        "outputs": json.dumps([*map(str, emulator.outputs.names if classes is None else classes)]),
    }
    for key, value in metadata.items():
        graph.metadata_props.add(key=key, value=value)
    return graph


def _check_names(inputs: Inputs) -> None:
    for name, count in Counter(inputs.names).items():
        if not name or count > 1:
            raise ValueError(
                f"The model cannot be exported with {count} column(s) called {name!r}, since each "
                "input of a graph needs a name of its own. Rename them, and fit again."
            )


def _traced(emulator: Emulator, classes: Array | None) -> tuple[Trace, dict[str, Any]]:
    """Return the trace of a prediction, and the name and the type of each of its results."""
    try:
        formula, inputs = emulator.formula, emulator.inputs
    except NoFormula as error:
        raise ValueError(f"The model cannot be exported, because {error}") from None
    prefix = "_"
    while any(name.startswith(prefix) for name in inputs.names):
        prefix += "_"
    trace = Trace(prefix)
    columns = np.concatenate([encoded(each, Traced(trace, each.name)) for each in inputs])
    f = formula(Rows.of(columns.reshape(len(inputs), -1)))
    results: dict[str, tuple[Any, Any]] = {}
    if classes is None:
        mean = emulator.loss.mean(f)
        shaped = mean.reshape(-1) if emulator.outputs.is_scalar else mean.transpose(1, 0)
        results["prediction"] = shaped, float
    else:
        odds = np.concatenate([-f, f]) if len(classes) == 2 else f
        logs = np.minimum(odds, 0.0) - np.log1p(np.exp(-abs(odds)))  # log expit
        labels = np.array(classes.tolist())
        if labels.dtype.kind not in "fib":
            labels = np.array([*map(str, classes)], dtype=object)
        results["label"] = look_up(labels, odds.argmax(0)), labels.dtype
        results["probabilities"] = trace.apply("Softmax", logs.transpose(1, 0), axis=1), float
    if (size := sum(each.nbytes for each in trace.constants.values())) > _MOST_BYTES:
        raise ValueError(
            f"The model cannot be exported, because its graph would take {size / 1e9:.1f} GB, and "
            f"the limit is {_MOST_BYTES / 1e9:g} GB. Fit fewer outputs at a time."
        )
    types = {}
    for name, (value, dtype) in results.items():
        name = prefix + name if name in inputs.names else name
        trace.expose(value, name)
        types[name] = dtype
    return trace, types


def _trial_rows(emulator: Emulator) -> Array:
    inputs, rng = emulator.inputs, np.random.default_rng(0)
    X = inputs.draw(_N_ROWS, rng)
    for a in np.flatnonzero(np.isnan(X[0])).tolist():  # The oldest files hold no laws.
        if levels := inputs[a].levels:
            X[:, a] = rng.integers(len(levels), size=_N_ROWS)
        elif scales := emulator.scales.get(a):
            X[:, a] = rng.uniform(scales[0].low, scales[0].high, _N_ROWS)
    gapped, wide, _, _ = np.split(X, 4)
    wide += np.where(inputs.categorical, 0.0, wide - wide.mean(axis=0))
    gapped[np.arange(len(gapped)), rng.integers(len(inputs), size=len(gapped))] = np.nan
    return inputs.switched_off(X)
