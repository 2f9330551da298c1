"""The best design, as users see it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._diagnostics.caution import Caution
from ..._linalg import evenly_spaced
from ..._sensitivity.tables import MAX_ROWS, Report, Shown, cell_text, import_pandas
from ..._typing import Array
from ..estimate import Estimate, estimate_cells
from .objective import Objective


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(Shown):
    """The result of `find_optimum`. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    inputs : ndarray or data frame of shape (n_designs, n_chosen)
        The inputs that are not uncertain, as a table of the type that the model was fitted to. It
        has one row, or for several goals the Pareto front, in the order of the first goal.
    outputs : Estimate
        What each design gives, as arrays shaped as ``predict`` would give them, without noise. With
        uncertain inputs they are means, or for a goal any quantile that was asked for.
    feasible : ndarray of shape (n_designs,)
        Each design's chance of meeting all the constraints.
    objective : Objective
        What was asked for.
    confidence_level : float
        The nominal coverage of each interval.
    cautions : tuple of Caution
        Reasons to doubt the design.
    """

    inputs: Any
    outputs: Estimate
    feasible: Array
    objective: Objective
    confidence_level: float
    cautions: tuple[Caution, ...]
    _parts: "OptimumParts" = field(kw_only=True)

    def to_frame(self) -> Any:
        """Return all of it as a pandas frame.

        Returns
        -------
        pandas.DataFrame
            One row a design: its inputs, then each output with the ends of its interval under the
            suffixes _low and _high, then feasible.
        """
        pd, parts, index = import_pandas(), self._parts, getattr(self.inputs, "index", None)
        columns = list(parts.columns.items())
        for name, *ends in zip(parts.output_names, *parts.outputs.swapaxes(1, 2), strict=True):
            columns += zip((name, f"{name}_low", f"{name}_high"), ends, strict=True)
        names, values = zip(*columns, ("feasible", self.feasible), strict=True)
        return pd.DataFrame(dict(enumerate(values)), index).infer_objects().set_axis(names, axis=1)

    def _report(self) -> Report:
        parts, n_designs = self._parts, len(self.feasible)
        chosen = [[name, *map(cell_text, values)] for name, values in parts.columns.items()]
        predicted = parts.output_rows()
        if self.objective.constraints:
            chances = [f"{p:.6g}" if p > 0.999 else f"{p:.3f}" for p in self.feasible]
            predicted.insert(min(len(predicted), MAX_ROWS - 1), ["feasible", *chances])
        has_ends = not np.isnan(parts.outputs[1]).all()
        level = f", with {100 * self.confidence_level:g}% intervals" if has_ends else ""
        if n_designs == 1:
            tables = [(["input", "value"], chosen), (["output", "predicted"], predicted)]
            return Report(f"The best design{level}", tables, self.cautions, parts.notes)
        header, *designs = map(list, zip(*chosen, *predicted, strict=True))
        shown = [designs[k] for k in evenly_spaced(n_designs, MAX_ROWS // 2)]
        title = f"{len(shown)} of the {n_designs} designs of the Pareto front{level}"
        return Report(title, [(header, shown)], self.cautions, parts.notes)


@dataclass(frozen=True, eq=False)
class Slice:
    """The goal and its interval, shape (3, n_points), as one input takes these `values`.

    The best design has the value `best`, and the limits hold where it `is_feasible`.
    """

    values: Array
    best: Any
    goal: Array
    is_feasible: Array


@dataclass(frozen=True, eq=False)
class OptimumParts:
    """An optimum by name, for tables and plots. `outputs` has shape (3, n_designs, n_outputs).

    The outputs `aimed` at come first among those `needed`. One goal has `slices` through its
    design.
    """

    columns: dict[str, Array]
    output_names: tuple[str, ...]
    outputs: Array
    aimed: list[int]
    needed: list[int]
    slices: dict[str, Slice]
    notes: tuple[str, ...]

    def output_rows(self) -> list[list[str]]:
        """Return a row of text for each needed output, and for the others if they are few."""
        n_outputs, rows = len(self.output_names), []
        others = range(n_outputs if n_outputs <= MAX_ROWS // 2 else 0)
        for j in dict.fromkeys([*self.needed, *others]):
            designs = self.outputs[..., j].T
            cells = (estimate_cells(ends, 5 * (ends[2] - ends[1])) for ends in designs)
            rows.append([self.output_names[j], *map(" ".join, cells)])
        return rows


def parts_of(optimum: Optimum) -> OptimumParts:
    return optimum._parts
