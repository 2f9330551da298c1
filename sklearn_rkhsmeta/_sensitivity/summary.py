"""The readable report of a fitted model."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._typing import Array, Group
from .intervals import SobolIntervals
from .tables import Table, group_label, html_report, import_pandas, interval_cell, text_report


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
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

    def __repr__(self) -> str:
        return text_report(self.title, self._tables(), self.cautions, self.notes)

    def _repr_html_(self) -> str:
        return html_report(self.title, self._tables(), self.cautions, self.notes)

    def _tables(self) -> list[Table]:
        return [self._moments_table(), self._inputs_table(), self._groups_table()]

    def _inputs_table(self) -> Table:
        values = (self.first_order, self.total, self.shapley)
        header, rows = inputs_table(self.feature_names, *values, by=self.total)
        if self.intervals is not None:
            for place, ends in ((3, self.intervals.total), (2, self.intervals.first_order)):
                header.insert(place, self._interval_title)
                for row, a in zip(rows, _largest_first(self.total), strict=True):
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
                rows.append([label, *distinguished(before, after)])
        return header, rows

    @property
    def _interval_title(self) -> str:
        assert self.intervals is not None
        return f"{100 * self.intervals.confidence_level:g}% interval"


def inputs_table(
    names: tuple[str, ...], first_order: Array, total: Array, shapley: Array, by: Array
) -> Table:
    """Return one row an input, in decreasing order of `by`."""
    values = np.column_stack([first_order, total, shapley])
    rows = [[names[a], *(f"{value:.3f}" for value in values[a])] for a in _largest_first(by)]
    return ["input", "first order", "total", "Shapley"], rows


def inputs_frame(names: tuple[str, ...], first_order: Array, total: Array, shapley: Array) -> Any:
    pd = import_pandas()
    values = {"first_order": first_order, "total": total, "shapley": shapley}
    return pd.DataFrame(values, index=pd.Index(names, name="input"))


def distinguished(first: float, second: float) -> list[str]:
    """Write two numbers to four digits, or up to seven if that is what tells them apart."""
    pairs = [[f"{first:.{digits}g}", f"{second:.{digits}g}"] for digits in (4, 5, 6, 7)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])


def _largest_first(values: Array) -> Array:
    return np.argsort(-values, kind="stable")
