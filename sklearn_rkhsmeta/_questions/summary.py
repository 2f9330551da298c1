"""Which inputs matter?"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._emulator.base import Emulator
from .._seeds import generator
from .._sensitivity.other_law import read_input_law
from .._sensitivity.sets import Partition
from .._sensitivity.tables import (
    MAX_ROWS,
    Report,
    Shown,
    Table,
    group_label,
    import_pandas,
    inputs_frame,
    inputs_table,
    interval_cell,
)
from .._typing import Array, Group
from .arguments import read_confidence_level
from .intervals import MultiOutputIntervals, SobolIntervals, intervals_of

_MOMENTS = ("original_mean", "mean", "original_variance", "variance")


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Shown):
    """A model's indices by column name. It prints as text, and shows as HTML in a notebook.

    The printed tables stop at twenty rows; `to_frame` gives them whole.

    Attributes
    ----------
    title : str
        The estimator, its size and its validation score.
    feature_names : tuple of str
        The columns' names, or x0, x1, ... With ``sets``, the sets' names and then the columns in
        no set; each of these counts as one input below.
    first_order, total, shapley : ndarray of shape (n_features,)
        The indices of each input.
    groups : dict
        The index of each selected group, by its tuple of positions in `feature_names`.
    validation_r2 : float or None
        The share of held-out variance, or deviance, that the model explains.
    cautions : tuple of Caution
        Reasons to doubt the indices.
    intervals : SobolIntervals or None
        The intervals, if ``confidence_level`` was given.
    mean, variance : float, ndarray or None
        Those of the fitted function under ``input_distribution``, if that was given. They are on
        the link scale, and have one entry a class with three or more classes.
    original_mean, original_variance : float, ndarray or None
        The same under the law of the fit.
    remainder_share : float
        The share of the variance that no term of the expansion holds. The indices include it,
        with the share that pick-freeze finds for each input.
    notes : tuple of str
        What is printed under the tables, of the noise and of the remainder.
    """

    title: str
    feature_names: tuple[str, ...]
    first_order: Array
    total: Array
    shapley: Array
    groups: dict[Group, float]
    validation_r2: float | None
    cautions: tuple[str, ...]
    intervals: SobolIntervals | None = None
    mean: float | Array | None = None
    variance: float | Array | None = None
    original_mean: float | Array | None = None
    original_variance: float | Array | None = None
    remainder_share: float = 0.0
    notes: tuple[str, ...] = ()

    def to_frame(self, kind: Literal["inputs", "groups"] = "inputs") -> Any:
        """Return one of the two tables as a pandas frame.

        Parameters
        ----------
        kind : {"inputs", "groups"}, default="inputs"
            One row an input, in the order of `feature_names`, or one row a selected group.

        Returns
        -------
        pandas.DataFrame
            The columns are first_order, total and shapley, or else order and sobol_index. Any
            intervals follow, under the names that `SobolIntervals.to_frame` gives them.
        """
        if kind not in ("inputs", "groups"):
            raise ValueError(f"kind is {kind!r}; use 'inputs' or 'groups'.")
        if kind == "inputs":
            frame = inputs_frame(self.feature_names, self.first_order, self.total, self.shapley)
        else:
            pd = import_pandas()
            labels = [group_label(group, self.feature_names) for group in self.groups]
            orders, indices = list(map(len, self.groups)), list(self.groups.values())
            frame = pd.DataFrame(
                {"order": orders, "sobol_index": indices}, pd.Index(labels, name="group")
            )
        if self.intervals is not None:
            for name, ends in self.intervals.to_frame(kind).items():
                frame[name] = ends.to_numpy()
        return frame

    def _report(self) -> Report:
        return Report(self.title, self._tables(), self.cautions, self.notes)

    def _tables(self) -> list[Table]:
        return [self._moments_table(), self._inputs_table(), self._groups_table()]

    def _inputs_table(self) -> Table:
        values = (self.first_order, self.total, self.shapley)
        header, rows = inputs_table(self.feature_names, *values, by=self.total)
        if self.intervals is not None:
            for place, ends in ((3, self.intervals.total), (2, self.intervals.first_order)):
                header.insert(place, self._interval_title)
                for row, a in zip(rows, np.argsort(-self.total, kind="stable"), strict=True):
                    row.insert(place, interval_cell(*ends[a]))
        return header, rows

    def _groups_table(self) -> Table:
        rows = [[group_label(g, self.feature_names), f"{s:.3f}"] for g, s in self.groups.items()]
        if self.intervals is None:
            return ["group", "index"], rows
        for row, group in zip(rows, self.groups, strict=True):
            row.append(interval_cell(*self.intervals.groups[group]))
        return ["group", "index", self._interval_title], rows

    def _moments_table(self) -> Table:
        header = ["", "original law", "this law"]
        if self.mean is None:
            return header, []
        rows = []
        for name in ("mean", "variance"):
            pairs = np.column_stack([getattr(self, f"original_{name}"), getattr(self, name)])
            for number, (before, after) in enumerate(pairs):
                label = name if len(pairs) == 1 else f"{name} of classes_[{number}]"
                rows.append([label, *_distinguished(before, after)])
        return header, rows

    @property
    def _interval_title(self) -> str:
        assert self.intervals is not None
        return f"{100 * self.intervals.confidence_level:g}% interval"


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
            row += [*_distinguished(*values[:2]), *_distinguished(*values[2:])]
        return row


def summarise(
    emulator: Emulator, name: str, confidence_level: Any, sets: Any, input_distribution: Any
) -> Summary:
    """`name` is the estimator's, and the rest are the arguments of its ``summary``."""
    if confidence_level is not None and input_distribution is not None:
        raise ValueError(
            "confidence_level and input_distribution cannot go together: the intervals are "
            "for the law of the fit. For intervals under another law, fit with that law."
        )
    partition = Partition.read(sets, emulator.inputs.header)
    own = emulator.indices
    score = emulator.score
    law = (
        None if input_distribution is None else read_input_law(input_distribution, emulator.inputs)
    )
    indices = own if sets is None and law is None else emulator.indices_under(law, partition)
    measure = "R²" if emulator.loss.quadratic else "D²"
    title = f"{name}: {emulator.description}" + (
        "" if score is None else f", validation {measure} {score:.3f}"
    )
    fields: dict[str, Any] = {"remainder_share": emulator.remainder_share, "notes": emulator.notes}
    if not emulator.is_single:
        weighting = "equally" if emulator.is_standardized else "by variance"
        title += f"\nThe indices of inputs and groups weigh the outputs {weighting}"
        fields["output_names"], fields["output_r2"] = emulator.outputs.names, emulator.scores.copy()
        fields |= {
            "output_first_order": indices.first_order.copy(),
            "output_total": indices.total.copy(),
        }
    if confidence_level is not None:
        # The seed is that of sobol_intervals(model, random_state=0), so that the two agree.
        level = read_confidence_level(confidence_level)
        fields["intervals"] = intervals_of(emulator, indices, partition, level, generator(0))
    if law is not None:
        title += "\nUnder the given input_distribution, with independent inputs"
        is_number = emulator.is_single and emulator.outputs.is_scalar
        moments = own.means, indices.means, own.variances, indices.variances
        fields |= {
            k: v.item() if is_number else v.copy() for k, v in zip(_MOMENTS, moments, strict=True)
        }
    kind = Summary if emulator.is_single else MultiOutputSummary
    cautions = emulator.cautions(law, indices.variances)
    return kind(
        title, partition.names, *indices.aggregate, dict(indices.groups), score, cautions, **fields
    )


def _distinguished(first: float, second: float) -> list[str]:
    """Write two numbers to four digits, or up to seven if that is what tells them apart."""
    pairs = [[f"{first:.{digits}g}", f"{second:.{digits}g}"] for digits in (4, 5, 6, 7)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])
