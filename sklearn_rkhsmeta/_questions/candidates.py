"""The rows that a user offers to choose from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._diagnostics.case import listing
from .._inputs.inputs import Inputs
from .._inputs.runs import cells
from .._inputs.table import RawColumn, as_frame, take_rows, value_codes
from .._inputs.types import library_of
from .._typing import Array


@dataclass(frozen=True, eq=False)
class Offered:
    """The user's `table`, its `columns` by position among the `inputs`, and its encoded `rows`.

    A column that it lacks is at the one value that its law allows, or else is a gap.
    """

    table: Any
    inputs: Inputs
    columns: dict[int, RawColumn]
    rows: Array

    @classmethod
    def read(cls, table: Any, inputs: Inputs, needed: Sequence[int]) -> "Offered":
        """The table has the `needed` inputs, unless their laws hold them fixed."""
        columns = inputs.read_part(table, "candidates", needed)
        fixed = {a: law.nodes[0] for a, law in enumerate(inputs.laws) if len(law.nodes) == 1}
        if lacking := [inputs.names[a] for a in needed if a not in columns and a not in fixed]:
            raise ValueError(f"candidates has no column for {listing(lacking)}.")
        rows = np.full((len(next(iter(columns.values())).values), len(inputs)), np.nan)
        rows[:, list(fixed)] = list(fixed.values())
        for a, raw in columns.items():
            rows[:, a] = inputs[a].encode(raw)
        return cls(table, inputs, columns, inputs.switched_off(rows))

    @property
    def labels(self) -> Array:
        """Number the distinct rows. Levels that the model has not seen still tell them apart."""
        return cells(np.column_stack([value_codes(raw.values) for raw in self.columns.values()]))

    def take(self, numbers: Array, positions: Sequence[int], rows: Array | None = None) -> Any:
        """Return some rows, with the inputs at these `positions`. Encoded `rows` fill any others.

        A frame of the library of fit keeps its types and its index.
        """
        inputs, rows = self.inputs, self.rows[numbers] if rows is None else rows
        frame, is_alike = as_frame(self.table), library_of(self.table) == self.inputs.library
        if (
            is_alike
            and list(self.columns) == list(positions)
            and (frame is not None or isinstance(self.table, np.ndarray))
        ):
            return take_rows(self.table, numbers)
        given = {a: raw.values[numbers] for a, raw in self.columns.items()}
        table = inputs.table(
            [given[a] if a in given else inputs[a].decode(rows[:, a]) for a in positions], positions
        )
        index = nw.maybe_get_index(frame) if is_alike and frame is not None else None
        return table if index is None else table.set_axis(index[numbers])
