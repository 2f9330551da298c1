"""The runs that a model would learn the most from."""

from collections.abc import Callable, Sized
from functools import partial
from typing import Any

import numpy as np

from ..._emulator.access import emulator_of, encoded
from ..._inputs.inputs import Inputs
from ..._inputs.runs import cells
from ..._inputs.table import as_frame, read_table, take_rows, value_codes
from ..._inputs.types import library_of
from ..._parallel import own_threads
from ..._seeds import generator
from ..._typing import Array
from ..arguments import read_count
from ..sampling.under_law import UnderLaw
from .planner import Goal, Offer, Planner, pool_size
from .threshold import Aim

#: The choice holds a covariance matrix of its pool, which this keeps within 200 MB a learner.
MAX_SUGGESTED_RUNS = 1000
#: The variance is measured on this many points of the law.
_LAW_POINTS = 1024


def suggest_runs(
    model: object,
    n_runs: int,
    *,
    threshold: Any = None,
    candidates: Any = None,
    pending: Any = None,
    random_state: Any = None,
) -> Any:
    """Return the batch of runs that most lowers the model's variance under the input law.

    With a `threshold`, the batch instead settles on which side of it the response lies. Each run
    is the best given those before it, so any head of the batch is a good batch.

    Parameters
    ----------
    model : estimator
        A cross-validated estimator of this package, fitted with ``kernel="auto"``, or a
        `MultiOutputMetaModel` of one. Outputs are weighed as in the aggregate indices.
    n_runs : int
        The number of rows to return, at most 1,000.
    threshold : float, array-like of shape (n_outputs,), dict or Series, default=None
        A limit on the predicted mean, or on the probability of the second of two classes. Each
        point of the law then counts by its chance of being on the wrong side, however rarely the
        limit is passed. An output that a dict leaves out has no limit.
    candidates : array-like or data frame of shape (n_candidates, n_features), default=None
        The rows to choose from. Give them if not every combination of values can be run. Of
        more than 1,536, or four a run, that many are drawn at random. By default the rows come
        from the input law, which takes the inputs to be independent.
    pending : array-like or data frame of shape (n_pending, n_features), default=None
        Up to 1,000 runs that were started and have no result yet. The batch complements them.
    random_state : int, RandomState or None, default=None
        Seeds the draws.

    Returns
    -------
    ndarray or data frame of shape (n_runs, n_features)
        A table of the type that the model was fitted to, with no row twice. A row that was run
        already is suggested only where noise is most of the error, or when no new one is
        left. With ``on_failed="model"``, so is a row that is likely to fail.

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, datasets, suggest_runs
    >>> X, y = datasets.ishigami().sample(40, random_state=0)
    >>> model = RKHSMetaModelCV(random_state=0).fit(X, y)
    >>> suggest_runs(model, 10, random_state=0).shape
    (10, 3)
    """
    emulator, encode = emulator_of(model), partial(encoded, model)
    inputs, planner, rng = emulator.seen.inputs, Planner(emulator), generator(random_state)
    n_runs = read_count(n_runs, "n_runs", MAX_SUGGESTED_RUNS)
    started = inputs.switched_off(_read_pending(pending, encode, len(inputs)))
    with own_threads():
        aim = None if threshold is None else Aim(UnderLaw.read(emulator), threshold, rng)
        if candidates is None:
            offer = _drawn(inputs, aim, pool_size(n_runs), rng)
            goal = None if aim is None else aim.goal()
            return inputs.decode(offer.rows[planner.choose(offer, goal, started, n_runs, rng)])
        offered, table = inputs.switched_off(encode(candidates)), read_table(candidates)
        # Levels that the model has not seen are all gaps to it, and still tell rows apart.
        labels = cells(np.column_stack([value_codes(raw.values) for raw in table]))
        if aim is None:
            of_law = inputs.switched_off(inputs.draw(_LAW_POINTS, rng))
            keys, goal = None, Goal(of_law, np.ones(_LAW_POINTS))
        else:
            keys, goal = aim.keys_of(offered), aim.goal()
        offer = Offer(offered, labels, keys, are_candidates=True)
        chosen = planner.choose(offer, goal, started, n_runs, rng)
    is_table = as_frame(candidates) is not None or isinstance(candidates, np.ndarray)
    if is_table and library_of(candidates) == inputs.library:
        return take_rows(candidates, chosen)
    return inputs.table([raw.values[chosen] for raw in table])


def _drawn(inputs: Inputs, aim: Aim | None, n_rows: int, rng: np.random.Generator) -> Offer:
    """Offer rows of the law. They come after any aimed rows, which may all be likely to fail."""
    rows = inputs.switched_off(inputs.draw(n_rows, rng))
    if aim is None:
        return Offer(rows, cells(rows))
    rows = np.vstack([aim.rows[:n_rows], rows])
    return Offer(rows, cells(rows), np.arange(len(rows)))


def _read_pending(pending: Any, encode: Callable[[Any], Array], n_inputs: int) -> Array:
    if pending is None or (isinstance(pending, Sized) and len(pending) == 0):
        return np.empty((0, n_inputs))
    try:
        rows = encode(pending)
    except ValueError as error:
        raise ValueError(f"pending must be a table like X. {error}") from error
    if len(rows) > MAX_SUGGESTED_RUNS:
        raise ValueError(
            f"pending has {len(rows):,} rows, and the limit is {MAX_SUGGESTED_RUNS:,}."
        )
    return rows
