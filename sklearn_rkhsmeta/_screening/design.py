"""The rows at which a model is run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .analysis import analyze_outputs
from .checks import check_count, check_levels, check_outputs, check_scheme
from .lasso import PATH_LENGTH
from .result import PickFreezeResult
from .sampling import count_inputs, draw_pairs, draw_subsets, read_families, read_seed

#: Numbers in a batch by default (16 MB), and in the pairs of points drawn at once.
_BATCH_VALUES = 2**21

#: The most numbers in any one array: the subsets, the outputs, the path or a batch (800 MB).
_MAX_VALUES = 10**8


def runs_per_sample(design: str, n_subsets: int) -> int:
    """Count A, B, a mix for each subset and, for Rademacher, a mix for each complement."""
    return 2 + n_subsets * (2 if design == "rademacher" else 1)


def _check_size(n_values: int, what: str, remedy: str) -> None:
    if n_values > _MAX_VALUES:
        raise ValueError(
            f"{what} would hold {n_values:,} numbers, over the limit of {_MAX_VALUES:,}; {remedy}."
        )


class PickFreezeDesign:
    """The design of :func:`randomized_pick_freeze`, for a model that runs elsewhere.

    Rows are computed on demand from a seed, so the design is never stored. Building it again
    with the same arguments gives the same rows, however they are split into batches.

    Each Monte Carlo sample takes consecutive rows: two independent points A and B; then, for
    each subset, A on the subset and B off it; then, in the Rademacher design, the same for each
    subset's complement.

    Parameters
    ----------
    input_distribution : scipy.stats distribution or list of them
        The law of every input, or one law for each. Inputs are independent.
    n_features : int, optional
        The number of inputs. Needed with a single distribution.
    n_subsets : int
        The number of random subsets, at least 4.
    n_samples : int
        The number of Monte Carlo samples, at least 2.
    design : {"rademacher", "bernoulli"}, default="rademacher"
        Whether each subset's complement is run too ("rademacher") or not.
    probability : float, default=0.5
        The probability that a subset holds a given input, in the Bernoulli design.
    random_state : int, RandomState or Generator, optional
        The seed. If it is not an integer, keep `seed` to rebuild the design.

    Attributes
    ----------
    seed : int
        The `random_state` that rebuilds this design.
    subsets : ndarray of bool, shape (n_subsets, n_features)
        The inputs frozen in each subset. Read-only.
    n_features : int
        The number of columns.
    n_evaluations : int
        The number of rows: ``(2 * n_subsets + 2) * n_samples`` for Rademacher and
        ``(n_subsets + 2) * n_samples`` for Bernoulli.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import norm
    >>> from sklearn_rkhsmeta import PickFreezeDesign
    >>> design = PickFreezeDesign(
    ...     norm(), n_features=200, n_subsets=30, n_samples=100, random_state=0
    ... )
    >>> outputs = [X[:, 4] + X[:, 150] ** 2 for X in design.batches(1000)]
    >>> design.analyze(np.concatenate(outputs)).support.tolist()
    [4, 150]
    """

    def __init__(
        self,
        input_distribution: Any,
        *,
        n_features: int | None = None,
        n_subsets: int,
        n_samples: int,
        design: str = "rademacher",
        probability: float = 0.5,
        random_state: Any = None,
    ) -> None:
        self._probability = check_scheme(design, probability)
        n_subsets = check_count(n_subsets, "n_subsets", 4)
        n_samples = check_count(n_samples, "n_samples", 2)
        self.n_features = count_inputs(input_distribution, n_features)
        self._runs = runs_per_sample(design, n_subsets)
        self.n_evaluations = self._runs * n_samples
        _check_size(n_subsets * self.n_features, "The subsets", "lower n_subsets or n_features")
        _check_size(self.n_evaluations, "The outputs", "lower n_subsets or n_samples")
        _check_size(PATH_LENGTH * self.n_features, "The lasso path", "lower n_features")
        self._families = read_families(input_distribution, self.n_features)
        self.seed = read_seed(random_state)

        subsets = draw_subsets(self.seed, n_subsets, self.n_features, self._probability)
        everything = np.ones((1, self.n_features), dtype=bool)
        complements = [~subsets] if design == "rademacher" else []
        self._takes_a = np.vstack([everything, ~everything, subsets, *complements])
        self._n_subsets = n_subsets

    @property
    def subsets(self) -> Array:
        """The inputs frozen in each subset."""
        view = self._takes_a[2 : 2 + self._n_subsets]
        view.flags.writeable = False
        return view

    def batches(
        self, batch_size: int | None = None, *, start: int = 0, stop: int | None = None
    ) -> Iterator[Array]:
        """Yield the rows of the design in order, each batch a new array.

        Parameters
        ----------
        batch_size : int, optional
            The rows in every batch but the last. By default, as many as fit in 16 MB.
        start, stop : int, optional
            The range of rows, for one job of many or to resume a run. By default, all of them.
            Rows before `start` are not computed.

        Returns
        -------
        iterator of ndarray, shape (batch_size, n_features)
        """
        start = check_count(start, "start", 0)
        stop = self.n_evaluations if stop is None else check_count(stop, "stop", 0)
        if not start <= stop <= self.n_evaluations:
            raise ValueError(
                f"start is {start} and stop is {stop}; give start <= stop <= n_evaluations, "
                f"which is {self.n_evaluations}."
            )
        if batch_size is None:
            batch_size = max(1, _BATCH_VALUES // self.n_features)
        batch_size = check_count(batch_size, "batch_size", 1)
        _check_size(min(batch_size, stop - start) * self.n_features, "A batch", "lower batch_size")
        return self._generate(batch_size, start, stop)

    def analyze(
        self, outputs: ArrayLike, *, penalty: float | None = None, threshold: float | None = None
    ) -> PickFreezeResult:
        """Find the inputs that matter from the model's outputs.

        Parameters
        ----------
        outputs : array-like of shape (n_evaluations,)
            The output at every row of the design, in order.
        penalty, threshold : float, optional
            As in :func:`randomized_pick_freeze`.

        Returns
        -------
        PickFreezeResult
        """
        check_levels(penalty, threshold)
        table = check_outputs(outputs, self.n_evaluations, "The outputs").reshape(-1, self._runs)
        return analyze_outputs(table, self.subsets, self._probability, penalty, threshold)

    def _generate(self, batch_size: int, start: int, stop: int) -> Iterator[Array]:
        # Quantiles are the costly part, so one draw of pairs serves many batches.
        rows_per_draw = self._runs * (_BATCH_VALUES // (2 * self.n_features))
        span = batch_size * max(1, rows_per_draw // batch_size)
        for low in range(start, stop, span):
            high = min(low + span, stop)
            first = low // self._runs
            pairs = draw_pairs(self.seed, self._families, first, -(-high // self._runs))
            offset = first * self._runs
            for row in range(low, high, batch_size):
                yield self._mix(pairs, row - offset, min(row + batch_size, high) - offset)

    def _mix(self, pairs: Array, start: int, stop: int) -> Array:
        """Build rows `start` to `stop`, counted from the first row of ``pairs[0]``."""
        batch = np.empty((stop - start, self.n_features), dtype=np.uint64)
        for sample in range(start // self._runs, -(-stop // self._runs)):
            offset = sample * self._runs
            low, high = max(start, offset), min(stop, offset + self._runs)
            a, b = pairs[sample].view(np.uint64)
            rows = batch[low - start : high - start]
            # This is where(mask, a, b), bit for bit, without a branch that the mask would defeat.
            np.multiply(self._takes_a[low - offset : high - offset], a ^ b, out=rows)
            rows ^= b
        return batch.view(np.float64)
