"""All the inputs of a study: the frame that they came in, and what their gaps mean."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._typing import Array
from .cells import warn_if_empty
from .copying import stock_key
from .distributions import as_law, read_distribution, read_probabilities
from .header import Header, is_shared
from .inactive import Switch
from .input import Input, read_levels
from .laws import Law
from .table import RawColumn, as_frame, read_column, read_table
from .types import column_types, library_of, make_table

_SOBOL_INPUTS = 256


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs, from a table of `library` with this `header`.

    Encoded rows are floats, of shape (n_rows, n_inputs). A NaN there is a gap of one of two
    kinds. The `switches` say where an input is off, and any other gap is a value that is unknown.
    """

    members: tuple[Input, ...]
    header: Header
    library: str = "numpy"
    switches: tuple[Switch, ...] = ()

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, a: int) -> Input:
        return self.members[a]

    def __iter__(self) -> Iterator[Input]:
        return iter(self.members)

    @property
    def names(self) -> tuple[str, ...]:
        return self.header.names

    @property
    def laws(self) -> tuple[Law, ...]:
        return tuple(each.law for each in self)

    @property
    def categorical(self) -> Array:
        return np.array([each.levels is not None for each in self])

    @property
    def varying(self) -> list[int]:
        return [a for a, each in enumerate(self) if each.varies]

    @property
    def is_declared(self) -> bool:
        return any(law.declared for law in self.laws)

    @cached_property
    def compact(self) -> "Inputs":
        """The inputs as a fitted model keeps them, with each law a short table."""
        return replace(self, members=tuple(replace(each, law=each.law.compact) for each in self))

    def under(self, laws: Sequence[Law]) -> "Inputs":
        members = (replace(each, law=law) for each, law in zip(self, laws, strict=True))
        return replace(self, members=tuple(members))

    def encode(self, X: Any) -> Array:
        """Return a table with the columns of fit as new encoded rows."""
        return self.encode_columns(read_table(X))

    def encode_columns(self, table: Sequence[RawColumn]) -> Array:
        self.header.check(Header.of(table))
        X = np.empty((len(table[0].values), len(table)), order="F")
        for a, raw in enumerate(table):
            X[:, a] = self[a].encode(raw)
        return X

    def read_part(self, X: Any, parameter: str, usual: Sequence[int]) -> dict[int, RawColumn]:
        """Return the columns of a table of some inputs, by their positions here.

        A frame, a dict or a Series names them. An array has them all, or else the `usual` ones.
        """
        if as_frame(X) is None and hasattr(X, "items"):
            try:
                values = np.broadcast_arrays(*(np.array(v, object, ndmin=1) for _, v in X.items()))
            except ValueError:
                raise ValueError(f"The columns of {parameter} differ in length.") from None
            table = [
                replace(read_column(str(k), x), label=k)
                for (k, _), x in zip(X.items(), values, strict=True)
            ]
        elif as_frame(X) is None and np.ndim(X) != 2:
            raise ValueError(
                f"{parameter} has shape {np.shape(X)}; give a table, or a dict from input to "
                f"values such as {{{self.names[0]!r}: [...]}}."
            )
        else:
            table = read_table(X)
        if table and table[0].label is None:
            if len(table) not in (len(usual), len(self)):
                raise ValueError(
                    f"{parameter} has {len(table)} columns without names. Give a frame or a dict, "
                    f"whose keys are among {list(self.names[:8])}, or all {len(self)} columns."
                )
            return dict(
                zip(range(len(self)) if len(table) == len(self) else usual, table, strict=True)
            )
        labels = {label: a for a, label in enumerate(self.header.labels)}
        return {
            labels[r.label] if r.label in labels else self.header.position(r.label, parameter): r
            for r in table
        }

    def decode(self, X: Array, positions: Sequence[int] | None = None) -> Any:
        """Return encoded rows as a table like that of fit, or only some of its columns."""
        chosen = range(len(self)) if positions is None else positions
        return self.table([self[a].decode(X[:, a]) for a in chosen], chosen)

    def table(self, columns: Sequence[Array], positions: Sequence[int]) -> Any:
        labels, types = (
            [self.header.labels[a] for a in positions],
            [self[a].type for a in positions],
        )
        return make_table(self.library, labels, types, columns)

    def quantiles(self, unit: Array) -> Array:
        """Turn points of the unit cube into encoded rows. No input is off in them."""
        return np.array([each.draw(u) for each, u in zip(self, unit.T, strict=True)]).T

    def draw(self, n_rows: int, rng: np.random.Generator) -> Array:
        return self.quantiles(unit_points(len(self), n_rows, rng))

    def switched_off(self, X: Array) -> Array:
        """Return the rows with a gap wherever an input is off, as a user would write them."""
        X = X.copy(order="F") if self.switches else X
        for switch in self.switches:  # An option's own switch comes before those that it decides.
            X[switch.is_off(X), switch.column] = np.nan
        return X

    def unknown(self, X: Array) -> Array:
        """Mark the gaps that no switch accounts for."""
        gaps = np.isnan(X)
        for switch in self.switches:
            gaps[switch.is_off(X), switch.column] = False
        return gaps

    def filled(self, X: Array) -> Array:
        """Return the rows with each gap at its input's median."""
        return np.where(np.isnan(X), self._medians, X)

    @cached_property
    def _medians(self) -> Array:
        return self.quantiles(np.full((1, len(self)), 0.5))[0]


def unit_points(n_inputs: int, n_points: int, rng: np.random.Generator) -> Array:
    """Return scrambled Sobol points of the unit cube, or random ones if the inputs are many."""
    if n_inputs > _SOBOL_INPUTS:
        return rng.random((n_points, n_inputs))
    return qmc.Sobol(n_inputs, seed=rng).random_base2(int(np.ceil(np.log2(n_points))))[:n_points]


def read_inputs(
    X: Any,
    table: Sequence[RawColumn],
    weight: Array,
    categorical_features: Any,
    input_distribution: Any,
) -> tuple[Inputs, Array]:
    """Learn the inputs from `table`, which has the weighted rows of X, and encode those rows."""
    header, inferred = Header.of(table), isinstance(categorical_features, str)
    if inferred:
        chosen = [a for a, raw in enumerate(table) if raw.kind != "number"]
    else:
        chosen = _listed_positions(categorical_features, header)
    members, entries = [], header.per_column(input_distribution, "input_distribution")
    for a, (raw, kind) in enumerate(zip(table, column_types(X, len(table)), strict=True)):
        warn_if_empty(raw)
        is_guessed = inferred and not isinstance(entries[a], Mapping)  # A dict declares the levels.
        members.append(Input(raw.name, read_levels(raw, is_guessed) if a in chosen else None, kind))
    entries = law_entries(input_distribution, Inputs(tuple(members), header))
    known: dict[Hashable, Law] = {}
    declared = [_declared(*pair, known) for pair in zip(members, entries, strict=True)]
    members, laws = [each for each, _ in declared], [law for _, law in declared]
    rows = Inputs(tuple(members), header).encode_columns(table)
    members = [e.with_law(x, weight, law) for e, x, law in zip(members, rows.T, laws, strict=True)]
    return Inputs(tuple(members), header, library_of(X)), rows


def law_entries(setting: Any, inputs: Inputs) -> list[Any]:
    """Spread ``input_distribution`` over the inputs. One law for all is for the numeric ones."""
    entries = inputs.header.per_column(setting, "input_distribution")
    if not is_shared(setting):
        return list(map(as_law, entries))
    return [None if each.levels is not None else setting for each in inputs]


def _declared(column: Input, entry: Any, known: dict[Hashable, Law]) -> tuple[Input, Law | None]:
    """Return the input with any further levels that `entry` gives it, and its declared law.

    None stands for the empirical law. Inputs with one law share one object, through `known`.
    """
    if entry is None or (isinstance(entry, str) and entry == "empirical"):
        return column, None
    owner = f"column {column.name!r}"
    if column.levels is not None and isinstance(entry, Mapping):
        probabilities = read_probabilities(entry, owner)
        column = column.with_further_levels(list(probabilities))
        return column, column.law_of_levels(probabilities)
    key = stock_key(entry) or id(entry)
    if key not in known:
        known[key] = Law.of(read_distribution(entry, owner))
    distribution = known[key].distribution
    assert distribution is not None
    return column.with_levels_of(distribution), known[key]


def _listed_positions(features: Any, header: Header) -> list[int]:
    listed = [] if features is None else list(features)
    if listed and all(isinstance(entry, bool | np.bool_) for entry in listed):
        return np.flatnonzero(header.per_column(listed, "categorical_features")).tolist()
    return header.positions(listed, "categorical_features")
