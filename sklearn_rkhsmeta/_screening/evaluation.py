"""Running a model on the design, in batches and in parallel."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._parallel import run_tasks
from .._typing import Array
from .analysis import analyze_outputs
from .checks import check_levels, check_outputs
from .design import PickFreezeDesign
from .result import PickFreezeResult

#: Fixed, so that `func` sees the same batches whatever `n_jobs` is.
_N_TASKS = 32


def _evaluate(
    func: Callable[[Array], ArrayLike],
    design: PickFreezeDesign,
    batch_size: int | None,
    start: int,
    stop: int,
) -> Array:
    outputs = []
    row = start
    for batch in design.batches(batch_size, start=start, stop=stop):
        n_rows = len(batch)
        outputs.append(check_outputs(func(batch), n_rows, "The outputs of func", row))
        row += n_rows
    return np.concatenate(outputs)


def randomized_pick_freeze(
    func: Callable[[Array], ArrayLike],
    input_distribution: Any,
    *,
    n_features: int | None = None,
    n_subsets: int,
    n_samples: int,
    design: str = "rademacher",
    probability: float = 0.5,
    penalty: float | None = None,
    threshold: float | None = None,
    batch_size: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> PickFreezeResult:
    """Find the few inputs that matter to a nearly additive model, among thousands.

    Freezing a random subset of the inputs and drawing the others again estimates the sum of the
    subset's Sobol indices. With n such estimates E, and the subsets coded in an n × p matrix Φ,
    the indices S ≥ 0 minimise ::

        ‖E − Φ S‖² / n + 2 penalty ‖S‖₁.

    Inputs whose index exceeds `threshold` are kept, and least squares estimates their indices.
    Any that it puts back under the threshold are dropped.

    Parameters
    ----------
    func : callable
        Maps an array of shape (m, n_features) to m numbers, as an estimator's ``predict`` does.
        It may change or keep its argument.
    input_distribution : scipy.stats distribution or list of them
        The law of every input, or one law for each. Inputs are independent.
    n_features : int, optional
        The number of inputs, p. Needed with a single distribution.
    n_subsets : int
        The number of random subsets, n, at least 4. Start from 2 s ln p for s active inputs.
    n_samples : int
        The number of Monte Carlo samples, N, at least 2. An index S has a standard error of
        about √(S (1 − S) / N).
    design : {"rademacher", "bernoulli"}, default="rademacher"
        "rademacher" runs each subset and its complement, (2n + 2) N rows in all, and Φ holds ±1.
        "bernoulli" runs each subset only, (n + 2) N rows; Φ holds 0 and 1, and the lasso has an
        intercept. Interactions disturb it more.
    probability : float, default=0.5
        The probability that a subset holds a given input, in the Bernoulli design.
    penalty : float, optional
        The lasso's penalty. By default it is set from the estimated Monte Carlo noise.
    threshold : float, optional
        The level that an index must exceed. By default it is set from the same noise.
    batch_size : int, optional
        The most rows in one call of `func`. By default, as many as fit in 16 MB.
    random_state : int, RandomState or Generator, optional
        The seed of the subsets and the samples.
    n_jobs : int, optional
        The number of joblib workers. Neither it nor `batch_size` changes the design.
    verbose : int, default=0
        If positive, print progress.

    Returns
    -------
    PickFreezeResult
        The support, the indices, their standard errors and the lasso path.

    Warns
    -----
    UserWarning
        If more than a tenth of the variance lies in interactions or is left unexplained by the
        support, or if the subsets cannot tell a kept input from another.

    See Also
    --------
    PickFreezeDesign : The same method for a model that runs elsewhere.
    plan_pick_freeze : Error bounds and the number of subsets to use.

    References
    ----------
    Y. De Castro and A. Janon (2015). Randomized pick-freeze for sparse Sobol indices estimation
    in high dimension.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import uniform
    >>> from sklearn_rkhsmeta import randomized_pick_freeze
    >>> def model(X):
    ...     return np.sin(6 * X[:, 7]) + 2 * X[:, 42] ** 2 + X[:, 250]
    >>> result = randomized_pick_freeze(
    ...     model, uniform(0, 1), n_features=300, n_subsets=35, n_samples=500, random_state=0
    ... )
    >>> result.support.tolist()
    [7, 42, 250]
    """
    if not callable(func):
        raise ValueError(
            f"func is {func!r}; give a function of an (m, p) array, such as a model's predict."
        )
    check_levels(penalty, threshold)
    rows = PickFreezeDesign(
        input_distribution,
        n_features=n_features,
        n_subsets=n_subsets,
        n_samples=n_samples,
        design=design,
        probability=probability,
        random_state=random_state,
    )
    n_tasks = min(_N_TASKS, rows.n_evaluations)
    edges = [task * rows.n_evaluations // n_tasks for task in range(n_tasks + 1)]
    tasks = [(func, rows, batch_size, start, stop) for start, stop in pairwise(edges)]
    label = "randomized_pick_freeze" if verbose else None
    outputs = np.concatenate(list(run_tasks(_evaluate, tasks, n_jobs=n_jobs, label=label)))
    table = outputs.reshape(n_samples, -1)
    return analyze_outputs(table, rows.subsets, float(probability), penalty, threshold)
