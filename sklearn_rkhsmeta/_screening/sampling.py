"""Random draws that depend only on a seed and on their position in the design."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._inputs.copying import stock_key
from .._inputs.distributions import read_distribution
from .._inputs.inversion import is_searched
from .._typing import Array
from .checks import check_count

_SUBSET_STREAM, _SAMPLE_STREAM = 0, 1


@dataclass(frozen=True)
class LawFamily:
    """Inputs whose quantiles come from one call, with a parameter value for each of them."""

    columns: Array
    quantile: Callable[..., Array]
    args: tuple[Array, ...]
    kwds: dict[str, Array]


def read_seed(random_state: Any) -> int:
    """Return the integer from which a whole design follows."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**32, dtype=np.int64))
    return check_count(random_state, "random_state", 0)


def _is_list(input_distribution: Any) -> bool:
    return isinstance(input_distribution, Sequence | np.ndarray) and not isinstance(
        input_distribution, str
    )


def count_inputs(input_distribution: Any, n_features: Any) -> int:
    """Return the number of inputs, from a list of laws or from `n_features`."""
    if isinstance(input_distribution, Mapping):
        raise ValueError(
            "input_distribution is a dict, but the columns of the design have no names; "
            "give a list of distributions in column order."
        )
    if not _is_list(input_distribution):
        if n_features is None:
            raise ValueError(
                "n_features is missing; give it, or give input_distribution as a list with one "
                "distribution for each input."
            )
        return check_count(n_features, "n_features", 1)
    n_laws = check_count(len(input_distribution), "The length of input_distribution", 1)
    if n_features is not None and n_features != n_laws:
        raise ValueError(
            f"input_distribution lists {n_laws} distributions but n_features is {n_features!r}; "
            "give one for each input, or a single one for all."
        )
    return n_laws


def _signature(law: Any) -> Hashable | None:
    """Return what frozen SciPy laws must share for their parameters to be stacked."""
    if stock_key(law) is None or is_searched(law):
        return None
    return law.dist.name, law.dist.a, law.dist.b, len(law.args), tuple(sorted(law.kwds))


def read_families(input_distribution: Any, n_features: int) -> list[LawFamily]:
    """Check the laws and group them: a SciPy call costs as much as thousands of quantiles."""
    if not _is_list(input_distribution):
        quantile = read_distribution(input_distribution, "every input").quantile
        return [LawFamily(np.arange(n_features), quantile, (), {})]

    laws = list(input_distribution)
    identities = [stock_key(law) or id(law) for law in laws]
    quantiles = {}
    members = defaultdict(list)
    for column, (law, identity) in enumerate(zip(laws, identities, strict=True)):
        if identity not in quantiles:
            quantiles[identity] = read_distribution(law, f"input {column}").quantile
        members[_signature(law) or identity].append(column)

    families = []
    for columns in members.values():
        group = [laws[column] for column in columns]
        first, identity = group[0], identities[columns[0]]
        if all(identities[column] == identity for column in columns):
            families.append(LawFamily(np.array(columns), quantiles[identity], (), {}))
        else:
            args = tuple(np.array([law.args for law in group]).T)
            kwds = {name: np.array([law.kwds[name] for law in group]) for name in first.kwds}
            families.append(LawFamily(np.array(columns), first.dist.ppf, args, kwds))
    return families


def _uniform_rows(seed: int, stream: int, start: int, stop: int, width: int) -> Array:
    """Return rows `start` to `stop` of an endless table of uniforms in the open unit interval."""
    # NumPy keeps the raw output of PCG64 stable between versions, unlike Generator's methods.
    source = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream,)))
    source.advance(start * width)
    bits = source.random_raw((stop - start, width))
    bits >>= np.uint64(12)
    uniforms = bits + 0.5
    uniforms *= 2.0**-52
    return uniforms


def draw_subsets(seed: int, n_subsets: int, n_features: int, probability: float) -> Array:
    """Return the (n_subsets, n_features) mask of frozen inputs."""
    subsets = np.empty((n_subsets, n_features), dtype=bool)
    for row in range(n_subsets):
        subsets[row] = _uniform_rows(seed, _SUBSET_STREAM, row, row + 1, n_features) < probability
    return subsets


def draw_pairs(seed: int, families: list[LawFamily], start: int, stop: int) -> Array:
    """Return the pairs of independent points (A, B) from `start` to `stop`, shape (m, 2, p)."""
    n_features = sum(family.columns.size for family in families)
    points = _uniform_rows(seed, _SAMPLE_STREAM, 2 * start, 2 * stop, n_features)
    for family in families:
        columns = family.columns if len(families) > 1 else slice(None)
        points[:, columns] = family.quantile(points[:, columns], *family.args, **family.kwds)
    return points.reshape(-1, 2, n_features)
