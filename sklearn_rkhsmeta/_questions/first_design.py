"""The first runs of a study, before there is a model."""

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._inputs.distributions import as_law, read_distribution, read_probabilities
from .._limits import check_memory
from .._screening.checks import check_count
from .._seeds import generator
from .._sensitivity.tables import import_pandas
from .._typing import Array

#: A larger hypercube is not optimised: that would take more than several seconds.
_OPTIMISED_RUNS, _OPTIMISED_CELLS = 2000, 50_000
#: With more inputs it is not optimised either: the discrepancy is then ruled by a few runs.
_OPTIMISED_INPUTS = 100
#: A repeated row tries this many swaps. There are as many spare points a run, up to the second.
_TRIES, _MOST_SPARE = 200, 200_000


def initial_runs(input_distribution: Any, n_runs: int, *, random_state: Any = None) -> Any:
    """Return a first design: a space-filling Latin hypercube of the inputs' laws.

    Each law is cut into `n_runs` equally likely parts, and each part gets one run. SciPy then
    swaps values between runs to lower the centred discrepancy, unless there are over 2,000 runs,
    100 inputs or 50,000 values in all. If every law is discrete, no row is repeated while a
    likely combination is left.

    Parameters
    ----------
    input_distribution : dict or list
        One law an input, by name or in order. A law is a `scipy.stats` distribution, continuous
        or discrete, a dict from value to probability, or a bare value that holds the input
        fixed. Give the same to the model.
    n_runs : int
        The number of rows. Five to ten an input are enough to start.
    random_state : int, RandomState or None, default=None
        Seeds the design.

    Returns
    -------
    pandas.DataFrame or ndarray of shape (n_runs, n_features)
        A frame for a dict of laws, in which a law of whole numbers gives integers. An array for a
        list; it holds objects if any value is text.

    Examples
    --------
    >>> from scipy import stats
    >>> from sklearn_rkhsmeta import initial_runs
    >>> laws = {"load": stats.norm(5, 1), "alloy": {"iron": 0.75, "tin": 0.25}}
    >>> X = initial_runs(laws, 20, random_state=0)
    >>> X["alloy"].value_counts().to_dict()
    {'iron': 15, 'tin': 5}
    """
    laws, n_runs = _read_laws(input_distribution), check_count(n_runs, "n_runs", 1)
    is_named = isinstance(input_distribution, Mapping)
    pandas = import_pandas("A design with named columns") if is_named else None
    check_memory(4 * n_runs * len(laws), f"A design of n_runs={n_runs:,}", "Ask for fewer runs.")
    quantiles = [_Quantiles(as_law(law), f"input {name!r}") for name, law in laws.items()]
    is_small = (
        n_runs <= _OPTIMISED_RUNS
        and len(laws) <= _OPTIMISED_INPUTS
        and n_runs * len(laws) <= _OPTIMISED_CELLS
    )
    rng = generator(random_state)
    unit = qmc.LatinHypercube(
        len(laws), optimization="random-cd" if is_small else None, seed=rng
    ).random(n_runs)
    _part_repeats(unit, quantiles, rng)
    columns = [quantile(u) for quantile, u in zip(quantiles, unit.T, strict=True)]
    if pandas is not None:
        return pandas.DataFrame(dict(zip(laws, columns, strict=True))).infer_objects()
    return np.column_stack(columns)


def _part_repeats(unit: Array, quantiles: list["_Quantiles"], rng: np.random.Generator) -> None:
    """Change the points in place, until no row repeats another or every combination is there.

    A repeated row swaps a value with another row if that makes both new, which keeps each input's
    shares. If no swap does, it is drawn again until it is new.
    """
    rows = np.column_stack([each.codes(u) for each, u in zip(quantiles, unit.T, strict=True)])
    counts = Counter(map(tuple, rows.tolist()))
    if len(counts) == len(rows):
        return
    spare = rng.random((min(_TRIES * len(unit), _MOST_SPARE), len(quantiles)))
    spare_rows = np.column_stack(
        [each.codes(u) for each, u in zip(quantiles, spare.T, strict=True)]
    )
    unused = iter(zip(spare, map(tuple, spare_rows.tolist()), strict=True))
    for i in range(len(rows)):
        for k, a in rng.integers(
            rows.shape, size=(_TRIES * (counts[tuple(rows[i])] > 1), 2)
        ).tolist():
            swapped = rows[[i, k]]
            swapped[:, a] = swapped[::-1, a].copy()
            if not any(counts[tuple(row)] for row in swapped):
                counts.subtract(map(tuple, rows[[i, k]]))
                counts.update(map(tuple, swapped))
                rows[[i, k]], unit[[i, k], a] = swapped, unit[[k, i], a]
                break
        if counts[tuple(rows[i])] > 1 and (
            new := next((p for p in unused if not counts[p[1]]), None)
        ):
            counts.subtract([tuple(rows[i])])
            counts.update([new[1]])
            unit[i], rows[i] = new


def _read_laws(setting: Any) -> dict[Any, Any]:
    is_list = isinstance(setting, list | tuple) or (
        isinstance(setting, np.ndarray) and setting.ndim
    )
    if not ((is_list or isinstance(setting, Mapping)) and len(setting)):
        raise ValueError(
            f"input_distribution is {setting!r}; give one law for each input, as a dict by name "
            "or a list, such as [uniform(0, 1)] * 3."
        )
    return dict(enumerate(setting) if is_list else setting)


class _Quantiles:
    """The quantile function of one law, whose values keep their type."""

    def __init__(self, law: Any, owner: str) -> None:
        self._values: Array | None = None
        if isinstance(law, Mapping):
            probabilities = read_probabilities(law, owner)
            if all(isinstance(value, Real) for value in probabilities):
                read_distribution(law, owner)  # Refuses infinity.
                self._values = np.array(sorted(probabilities))
            else:
                self._values = np.fromiter(probabilities, dtype=object)
            law = dict(enumerate(probabilities[value] for value in self._values.tolist()))
        self._distribution = read_distribution(law, owner)

    def codes(self, probabilities: Array) -> Array:
        return self._distribution.quantile(probabilities)

    def __call__(self, probabilities: Array) -> Array:
        x, atoms = self.codes(probabilities), self._distribution.atoms
        if self._values is not None:
            return self._values[x.astype(np.intp)]
        is_whole = atoms is not None and np.all(atoms % 1 == 0) and np.abs(x).max() < 2.0**63
        return x.astype(np.int64) if is_whole else np.asarray(x, dtype=float)
