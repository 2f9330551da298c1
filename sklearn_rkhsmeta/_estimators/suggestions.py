"""The runs that a model would learn the most from."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing, check_random_state

from .._inputs.formats import make_table, table_format
from .._inputs.marginals import at_quantiles, unit_points
from .._learning.next_runs import best_runs
from .._learning.posterior import row_digests
from .._parallel import own_threads
from .._typing import Array
from .model import check_model

#: The choice holds a covariance matrix of its pool, which this keeps within 200 MB a learner.
MAX_SUGGESTED_RUNS = 1000
#: The variance is measured on this many points of the law.
_LAW_POINTS = 1024
#: The runs are chosen among at least this many rows, and this many for each run.
_LEAST_POOL, _POOL_A_RUN = 1536, 4


def suggest_runs(
    model: Any, n_runs: int, *, candidates: Any = None, random_state: Any = None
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
    check_model(model)
    is_count = isinstance(n_runs, Integral) and not isinstance(n_runs, bool)
    if not (is_count and 1 <= n_runs <= MAX_SUGGESTED_RUNS):
        raise ValueError(
            f"n_runs is {n_runs!r}; use a whole number from 1 to {MAX_SUGGESTED_RUNS:,}."
        )
    posterior = None if model._learned_a_constant else model._held_posterior()
    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    pool_size, marginals = max(_LEAST_POOL, _POOL_A_RUN * n_runs), model._marginals
    n_drawn = pool_size if candidates is None else _LAW_POINTS
    of_law = at_quantiles(marginals, unit_points(len(marginals), n_drawn, rng))
    offered = of_law if candidates is None else model._encode(candidates)

    done = np.empty(0) if posterior is None else posterior.runs
    pool, is_done = _distinct_rows(offered, done, pool_size, rng)
    if len(pool) < n_runs:
        source = "The input law gave" if candidates is None else "candidates has"
        raise ValueError(f"{source} only {len(pool)} distinct rows, but n_runs is {n_runs}.")
    if candidates is None:  # The points of the law serve as the pool too.
        points, ranks, in_loss = of_law, np.full(len(of_law), 2), np.ones(len(of_law))
        ranks[pool], origins = is_done, np.arange(len(of_law))
    else:
        points, origins = np.vstack([offered[pool], of_law]), pool
        ranks = np.r_[is_done, np.full(len(of_law), 2)]
        in_loss = (ranks == 2).astype(float)
    with own_threads():
        beliefs = [] if posterior is None else posterior.beliefs(points, model._loss)
        chosen = origins[best_runs(beliefs, in_loss, ranks, n_runs)]

    form = model._table_format
    if hasattr(candidates, "shape") and table_format(candidates)["library"] == form["library"]:
        return _safe_indexing(candidates, chosen)
    return make_table(offered[chosen], model._columns, form)


def _distinct_rows(
    X: Array, done: Array, n_wanted: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the numbers of some distinct rows, new ones first, and whether each was run."""
    digests, first = np.unique(row_digests(X), return_index=True)
    is_done = np.isin(digests, done)
    kept = np.lexsort([rng.random(len(first)), is_done])[:n_wanted]
    return first[kept], is_done[kept]
