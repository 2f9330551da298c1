"""How sure are the indices?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._emulator.access import encoded, with_posterior
from .._emulator.base import Emulator
from .._emulator.indices import OutputIndices
from .._parallel import own_threads
from .._seeds import generator
from .._sensitivity.sets import Partition
from .._sensitivity.tables import Report, Shown, group_label, import_pandas, interval_cell
from .._typing import Array, Group
from .arguments import read_confidence_level
from .index_draws import index_draws

#: There are the first number of draws, or the second of more outputs than the third.
_N_DRAWS, _N_DRAWS_OF_MANY, _MANY_OUTPUTS = 400, 128, 32


@dataclass(frozen=True, repr=False, eq=False)
class SobolIntervals(Shown):
    """The result of `sobol_intervals`. Each interval is a lower and an upper end.

    It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    first_order, total : ndarray of shape (n_features, 2)
        The intervals of each input's indices.
    groups : dict
        The interval of each of the model's groups, by its tuple of column positions.
    confidence_level : float
        Their nominal coverage.
    feature_names : tuple of str
        The columns' names. If it is empty, they print as x0, x1, ...
    """

    first_order: Array
    total: Array
    groups: dict[Group, tuple[float, float]]
    confidence_level: float
    feature_names: tuple[str, ...] = ()

    def to_frame(self, kind: Literal["inputs", "groups"] = "inputs") -> Any:
        """Return one of the two tables as a pandas frame.

        Parameters
        ----------
        kind : {"inputs", "groups"}, default="inputs"
            One row an input, in the order of the columns of X, or one row a selected group.

        Returns
        -------
        pandas.DataFrame
            The columns are first_order_low, first_order_high, total_low and total_high, or else
            low and high.
        """
        if kind not in ("inputs", "groups"):
            raise ValueError(f"kind is {kind!r}; use 'inputs' or 'groups'.")
        pd = import_pandas()
        if kind == "groups":
            index = pd.Index(
                [group_label(group, self._names) for group in self.groups], name="group"
            )
            return pd.DataFrame(list(self.groups.values()), index, ["low", "high"], dtype=float)
        columns = ["first_order_low", "first_order_high", "total_low", "total_high"]
        index = pd.Index(self._names, name="input")
        return pd.DataFrame(np.hstack([self.first_order, self.total]), index, columns)

    @property
    def _names(self) -> Sequence[str]:
        return self.feature_names or [f"x{a}" for a in range(len(self.total))]

    def _report(self) -> Report:
        names = self._names
        inputs = [
            [names[a], interval_cell(*self.first_order[a]), interval_cell(*self.total[a])]
            for a in np.argsort(-self.total.sum(axis=1), kind="stable")
        ]
        groups = [[group_label(g, names), interval_cell(*ends)] for g, ends in self.groups.items()]
        tables = [(["input", "first order", "total"], inputs), (["group", "index"], groups)]
        return Report(f"{100 * self.confidence_level:g}% intervals of the Sobol indices", tables)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MultiOutputIntervals(SobolIntervals):
    """The `SobolIntervals` of a `MultiOutputMetaModel`. Those that it inherits are aggregates.

    Attributes
    ----------
    output_first_order, output_total : ndarray of shape (n_outputs, n_features, 2)
        The intervals of each output's own indices.
    """

    output_first_order: Array
    output_total: Array


def sobol_intervals(
    model: object,
    X: Any = None,
    y: Any = None,
    confidence_level: float = 0.9,
    *,
    sample_weight: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> SobolIntervals:
    """Return intervals for the true function's Sobol indices, around a model's estimates.

    They come from draws of the model's posterior, and are stretched where needed to hold its own
    indices. A model with a named kernel holds no posterior, and resampling its fit would repeat
    its shrinkage. For it, one is first learned from `X` and `y`, as ``kernel="auto"`` learns it.

    Parameters
    ----------
    model : estimator
        Any fitted model of this package. It is not changed. A `MultiOutputMetaModel` must hold
        posteriors, as its default does.
    X : array-like or data frame of shape (n_samples, n_features), default=None
        The inputs that it was fitted to. They are not needed if it holds a posterior.
    y : array-like of shape (n_samples,), default=None
        The response that it was fitted to.
    confidence_level : float, default=0.9
        The nominal coverage of each interval.
    sample_weight : array-like of shape (n_samples,), default=None
        The weights that it was fitted with.
    random_state : int, RandomState or None, default=None
        Seeds the draws.
    n_jobs : int, default=None
        It has no effect: the draws take too little time to share out.

    Returns
    -------
    SobolIntervals
        With ``first_order``, ``total`` and ``groups``. It prints by column name. For many outputs
        it is a `MultiOutputIntervals`, which has each output's too.

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, datasets, sobol_intervals
    >>> problem = datasets.ishigami()
    >>> X, y = problem.sample(200, noise=1.0, random_state=0)
    >>> model = RKHSMetaModelCV(input_distribution=problem.input_distribution).fit(X, y)
    >>> low, high = sobol_intervals(model, random_state=0).total.T
    >>> bool(all((low < problem.total_indices) & (problem.total_indices < high)))
    True
    """
    level = read_confidence_level(confidence_level)
    if X is not None:
        encoded(model, X)  # Refuses other columns than the model's.
    rng = generator(random_state)
    with own_threads():
        emulator = with_posterior(model, X, y, sample_weight, random_state)
        partition = Partition.read(None, emulator.inputs.header)
        return intervals_of(emulator, emulator.indices, partition, level, rng)


def intervals_of(
    emulator: Emulator,
    estimates: OutputIndices,
    partition: Partition,
    level: float,
    rng: np.random.Generator,
) -> SobolIntervals:
    """Return the intervals about the `estimates` for the sets of a `partition`."""
    emulator.check_intervals()
    n_draws = _N_DRAWS if len(emulator.outputs) <= _MANY_OUTPUTS else _N_DRAWS_OF_MANY
    own = np.array([estimates.first_order, estimates.total])
    ends, aggregate = np.empty((*own.shape, 2)), np.zeros((2, n_draws, own.shape[2]))
    of_groups, counted = np.zeros((n_draws, len(estimates.groups))), np.full((n_draws, 1), 1e-300)
    for drawn in emulator.draws(n_draws, rng).terms(rng):
        for each in index_draws(emulator, drawn, estimates, partition):
            ends[:, each.outputs] = _stretched(
                each.indices.swapaxes(0, 1), own[:, each.outputs], level
            )
            aggregate += (each.weights[:, None] @ each.indices)[:, :, 0]
            weights = each.weights.sum(axis=1)
            counted[:, 0] += weights
            for column, group in zip(of_groups.T, estimates.groups, strict=True):
                column += weights * each.groups.get(group, 0.0)
    first, total = _stretched(
        (aggregate / counted).swapaxes(0, 1), np.array(estimates.aggregate[:2]), level
    )
    found = _stretched(of_groups / counted, np.array([*estimates.groups.values()]), level).tolist()
    groups = {
        group: (low, high) for group, (low, high) in zip(estimates.groups, found, strict=True)
    }
    if emulator.is_single:
        return SobolIntervals(first, total, groups, level, partition.names)
    return MultiOutputIntervals(
        first,
        total,
        groups,
        level,
        partition.names,
        output_first_order=ends[0],
        output_total=ends[1],
    )


def _stretched(draws: Array, estimates: Array, level: float) -> Array:
    """Return equal-tailed intervals along the first axis of `draws`, which hold `estimates`."""
    low, high = np.clip(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0), 0, 1)
    return np.stack([np.minimum(low, estimates), np.maximum(high, estimates)], axis=-1)
