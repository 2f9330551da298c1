"""The runs that a model would learn the most from."""

from numbers import Integral
from typing import Any

import numpy as np

from .._estimators.model import encoded, result_of
from .._fitted.result import Fitted
from .._inputs.runs import cells
from .._inputs.table import as_frame, read_table, take_rows, value_codes
from .._inputs.types import library_of
from .._learning.posterior.base import row_digests
from .._learning.posterior.next_runs import best_runs
from .._parallel import own_threads
from .._seeds import generator
from .._typing import Array

#: The choice holds a covariance matrix of its pool, which this keeps within 200 MB a learner.
MAX_SUGGESTED_RUNS = 1000
#: The variance is measured on this many points of the law.
_LAW_POINTS = 1024
#: The runs are chosen among at least this many rows, and this many for each run.
_LEAST_POOL, _POOL_A_RUN = 1536, 4


def suggest_runs(
    model: object, n_runs: int, *, candidates: Any = None, random_state: Any = None
) -> Any:
    """Return the batch of runs that most lowers the model's variance under the input law.

    Each run is the best given those before it, so any head of the batch is a good batch.

    Parameters
    ----------
    model : estimator
        A cross-validated estimator of this package, fitted with ``kernel="auto"``.
    n_runs : int
        The number of rows to return, at most 1,000.
    candidates : array-like or data frame of shape (n_candidates, n_features), default=None
        The rows to choose from. Give them if not every combination of values can be run. Of
        more than 1,536, or four a run, that many are drawn at random. By default the rows come
        from the input law, which takes the inputs to be independent.
    random_state : int, RandomState or None, default=None
        Seeds the draws.

    Returns
    -------
    ndarray or data frame of shape (n_runs, n_features)
        A table of the type that the model was fitted to, with no row twice. A row that was run
        already is suggested only when no new one is left.

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, datasets, suggest_runs
    >>> X, y = datasets.ishigami().sample(40, random_state=0)
    >>> model = RKHSMetaModelCV(random_state=0).fit(X, y)
    >>> suggest_runs(model, 10, random_state=0).shape
    (10, 3)
    """
    fitted = result_of(model)
    is_count = isinstance(n_runs, Integral) and not isinstance(n_runs, bool)
    if not (is_count and 1 <= n_runs <= MAX_SUGGESTED_RUNS):
        raise ValueError(
            f"n_runs is {n_runs!r}; use a whole number from 1 to {MAX_SUGGESTED_RUNS:,}."
        )
    inputs, rng = fitted.held_posterior().seen.inputs, generator(random_state)
    if candidates is None:
        drawn = inputs.switched_off(inputs.draw(_pool_size(n_runs), rng))
        return inputs.decode(drawn[_choose(fitted, drawn, cells(drawn), None, n_runs, rng)])
    offered, table = encoded(model, candidates), read_table(candidates)
    # Levels that the model has not seen are all gaps to it, and still tell rows apart.
    labels = cells(np.column_stack([value_codes(raw.values) for raw in table]))
    of_law = inputs.switched_off(inputs.draw(_LAW_POINTS, rng))
    chosen = _choose(fitted, inputs.switched_off(offered), labels, of_law, n_runs, rng)
    is_table = as_frame(candidates) is not None or isinstance(candidates, np.ndarray)
    if is_table and library_of(candidates) == inputs.library:
        return take_rows(candidates, chosen)
    return inputs.table([raw.values[chosen] for raw in table])


def _pool_size(n_runs: int) -> int:
    return max(_LEAST_POOL, _POOL_A_RUN * n_runs)


def _choose(
    fitted: Fitted,
    offered: Array,
    labels: Array,
    of_law: Array | None,
    n_runs: int,
    rng: np.random.Generator,
) -> Array:
    """Return the numbers of the best `offered` rows, of which equal ones share their `labels`.

    The variance is measured on the rows `of_law`, or else on those offered.
    """
    posterior, first = fitted.held_posterior(), np.unique(labels, return_index=True)[1]
    is_done = np.isin(row_digests(offered[first]), posterior.seen.digests)
    kept = np.lexsort([rng.random(len(first)), is_done])[: _pool_size(n_runs)]
    pool, ranks = first[kept], is_done[kept].astype(int)
    if len(pool) < n_runs:
        source = "The input law gave" if of_law is None else "candidates has"
        raise ValueError(f"{source} only {len(pool)} distinct rows, but n_runs is {n_runs}.")
    points, in_loss = offered[pool], np.bincount(labels)[labels[pool]].astype(float)
    if of_law is not None:
        points, ranks = np.vstack([points, of_law]), np.r_[ranks, np.full(len(of_law), 2)]
        in_loss = (ranks == 2).astype(float)
    with own_threads():
        return pool[best_runs(posterior.beliefs(points, fitted.loss), in_loss, ranks, n_runs)]
