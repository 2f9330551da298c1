"""The runs that a model would learn the most from."""

from collections.abc import Callable, Sized
from functools import partial
from typing import Any

import numpy as np

from ..._diagnostics.case import listing
from ..._emulator.access import emulator_of, encoded
from ..._inputs.runs import cells
from ..._parallel import own_threads
from ..._seeds import generator
from ..._typing import Array
from ..arguments import read_count
from ..candidates import Offered
from ..optimum.domain import Domain
from ..optimum.goals import Goals
from ..sampling.under_law import UnderLaw
from .improvement import Improvement
from .planner import Aim, Goal, Offer, Planner, pool_size
from .posterior import AtPosterior
from .threshold import Threshold

#: The choice holds a covariance matrix of its pool, which this keeps within 200 MB a learner.
MAX_SUGGESTED_RUNS = 1000
#: The variance is measured on this many points of the law.
_LAW_POINTS = 1024


def suggest_runs(
    model: object,
    n_runs: int,
    *,
    threshold: Any = None,
    objective: Any = None,
    calibration: Any = None,
    candidates: Any = None,
    pending: Any = None,
    input_distribution: Any = None,
    random_state: Any = None,
) -> Any:
    """Return the batch of runs that most lowers the model's variance under the input law.

    With one of `threshold`, `objective` and `calibration`, the batch has that aim instead. Each
    run is the best given those before it, so any head of the batch is a good batch.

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
    objective : Objective, "minimize" or "maximize", default=None
        The batch is that which is expected to improve most on the best design so far. Its inputs
        range as in `find_optimum`, and uncertain ones take the values that tell most.
    calibration : Calibration, default=None
        The batch lowers the variance where that posterior lies, at the conditions of its
        experiments.
    candidates : array-like or data frame of shape (n_candidates, n_features), default=None
        The rows to choose from. Give them if not every combination of values can be run. Of
        thousands, only a part is judged. By default the rows come from the input law, which takes
        the inputs to be independent.
    pending : array-like or data frame of shape (n_pending, n_features), default=None
        Up to 1,000 runs that were started and have no result yet. The batch complements them.
    input_distribution : distribution, list or dict, default=None
        Another law for the inputs, as in ``summary``. A bare value holds its input fixed.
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
    aims = {"threshold": threshold, "objective": objective, "calibration": calibration}
    if len(given := [name for name, aim in aims.items() if aim is not None]) > 1:
        raise ValueError(f"{listing(given)} are different aims; give one of them in each call.")
    if calibration is not None and input_distribution is not None:
        raise ValueError(
            "calibration sets the inputs' law, so give input_distribution to calibrate."
        )
    emulator, rng = emulator_of(model), generator(random_state)
    n_runs, n_inputs = read_count(n_runs, "n_runs", MAX_SUGGESTED_RUNS), len(emulator.seen.inputs)
    under = UnderLaw.read(emulator, input_distribution)
    inputs, columns = under.inputs, range(n_inputs)
    started = inputs.switched_off(_read_pending(pending, partial(encoded, model), n_inputs))
    with own_threads():
        if objective is not None:
            goals = Goals.read(under, objective)
            domain = Domain.read(goals, candidates)
            points, rows = Improvement(goals, domain, started, n_runs, rng).batch(n_runs)
            offered = domain.offered
            return (
                inputs.decode(rows)
                if offered is None
                else offered.take(points[:, 0], columns, rows)
            )
        aim: Aim | None = None
        if threshold is not None:
            aim = Threshold(under, threshold, rng)
        elif calibration is not None:
            aim = AtPosterior(emulator, calibration, pool_size(n_runs), rng)
        if candidates is None:
            offer = _drawn(under, aim, pool_size(n_runs), rng)
            goal = None if aim is None else aim.goal()
            return inputs.decode(
                offer.rows[Planner(emulator).choose(offer, goal, started, n_runs, rng)]
            )
        offered = Offered.read(candidates, inputs, columns)
        if aim is None:
            keys, goal = None, Goal(under.draw(_LAW_POINTS, rng), np.ones(_LAW_POINTS))
        else:
            keys, goal = aim.keys_of(offered.rows), aim.goal()
        offer = Offer(offered.rows, offered.labels, keys, are_candidates=True)
        return offered.take(Planner(emulator).choose(offer, goal, started, n_runs, rng), columns)


def _drawn(under: UnderLaw, aim: Aim | None, n_rows: int, rng: np.random.Generator) -> Offer:
    """Offer rows of the law. They come after any aimed rows, which may all be likely to fail."""
    rows = under.draw(n_rows, rng)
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
