"""The readable report of a model of many outputs."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._sensitivity.summary import Summary, distinguished
from .._sensitivity.tables import MAX_ROWS, Table, import_pandas, interval_cell
from .._typing import Array
from .intervals import MultiOutputIntervals

_MOMENTS = ("original_mean", "mean", "original_variance", "variance")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MultiOutputSummary(Summary):
    """The `Summary` of a `MultiOutputMetaModel`.

    The attributes that it shares with `Summary` are aggregates over the outputs, except that the
    means and variances have one entry an output. Of more than twenty outputs, it prints those
    with the lowest validation scores.

    Attributes
    ----------
    output_names : tuple of str
        The outputs' names, or y0, y1, ...
    output_r2 : ndarray of shape (n_outputs,)
        Each output's validation score. It is NaN for a constant output, or if there is none.
    output_first_order, output_total : ndarray of shape (n_outputs, n_features)
        Each output's own indices.
    """

    output_names: tuple[str, ...]
    output_r2: Array
    output_first_order: Array
    output_total: Array

    def to_frame(
        self, kind: Literal["inputs", "groups", "outputs", "first_order", "total"] = "inputs"
    ) -> Any:
        """Return one of the tables as a pandas frame.

        Parameters
        ----------
        kind : {"inputs", "groups", "outputs", "first_order", "total"}, default="inputs"
            The first two are the aggregate indices, as in `Summary.to_frame`. The others have one
            row an output: its validation score, with its means and variances under another law,
            or its indices with one column an input.

        Returns
        -------
        pandas.DataFrame
            The whole table.
        """
        if kind == "inputs" or kind == "groups":
            return super().to_frame(kind)
        if kind not in ("outputs", "first_order", "total"):
            raise ValueError(
                f"kind is {kind!r}; use 'inputs', 'groups', 'outputs', 'first_order' or 'total'."
            )
        pd = import_pandas()
        index = pd.Index(self.output_names, name="output")
        if kind == "outputs":
            moments = {} if self.mean is None else {name: getattr(self, name) for name in _MOMENTS}
            return pd.DataFrame({"validation_r2": self.output_r2} | moments, index)
        values = self.output_total if kind == "total" else self.output_first_order
        return pd.DataFrame(values.copy(), index, pd.Index(self.feature_names, name="input"))

    def _tables(self) -> list[Table]:
        return [self._inputs_table(), self._groups_table(), self._outputs_table()]

    def _outputs_table(self) -> Table:
        header = ["output", "validation R²", "leading input", "its total"]
        if self.intervals is not None:
            header.append(self._interval_title)
        if self.mean is not None:
            header += [name.replace("_", " ") for name in _MOMENTS]
        order = np.arange(len(self.output_names))
        if len(order) > MAX_ROWS:
            header[0], order = "output, worst first", np.argsort(self.output_r2, kind="stable")
        return header, [self._output_row(j) for j in order.tolist()]

    def _output_row(self, j: int) -> list[str]:
        score, totals = self.output_r2[j], self.output_total[j]
        leader = self.feature_names[totals.argmax()] if totals.any() else "-"
        row = [self.output_names[j], "-" if np.isnan(score) else f"{score:.3f}", leader]
        row.append(f"{totals.max():.3f}")
        if isinstance(self.intervals, MultiOutputIntervals):
            row.append(interval_cell(*self.intervals.output_total[j, totals.argmax()]))
        if self.mean is not None:
            values = [getattr(self, name)[j] for name in _MOMENTS]
            row += [*distinguished(*values[:2]), *distinguished(*values[2:])]
        return row
