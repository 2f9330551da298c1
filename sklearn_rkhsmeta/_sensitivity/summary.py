"""The readable report of a fitted model."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._typing import Array, Group
from .tables import Table, group_label, html_report, import_pandas, text_report


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A model's indices by column name. It prints as text, and shows as HTML in a notebook.

    The printed tables stop at twenty rows; `to_frame` gives them whole.

    Attributes
    ----------
    title : str
        The estimator, its size and its validation score.
    feature_names : tuple of str
        The columns' names, or x0, x1, ...
    first_order, total, shapley : ndarray of shape (n_features,)
        The indices of each input.
    groups : dict
        The index of each selected group, by its tuple of column positions.
    validation_r2 : float or None
        The share of held-out variance, or deviance, that the model explains.
    cautions : tuple of str
        Reasons to doubt the indices.
    """

    title: str
    feature_names: tuple[str, ...]
    first_order: Array
    total: Array
    shapley: Array
    groups: dict[Group, float]
    validation_r2: float | None
    cautions: tuple[str, ...]

    def to_frame(self, kind: Literal["inputs", "groups"] = "inputs") -> Any:
        """Return one of the two tables as a pandas frame.

        Parameters
        ----------
        kind : {"inputs", "groups"}, default="inputs"
            One row an input, in the order of the columns of X, or one row a selected group.

        Returns
        -------
        pandas.DataFrame
            The columns are first_order, total and shapley, or else order and sobol_index.
        """
        if kind not in ("inputs", "groups"):
            raise ValueError(f"kind is {kind!r}; use 'inputs' or 'groups'.")
        pd = import_pandas()
        if kind == "inputs":
            values = {"first_order": self.first_order, "total": self.total, "shapley": self.shapley}
            return pd.DataFrame(values, index=pd.Index(self.feature_names, name="input"))
        labels = [group_label(group, self.feature_names) for group in self.groups]
        return pd.DataFrame(
            {"order": [len(g) for g in self.groups], "sobol_index": list(self.groups.values())},
            index=pd.Index(labels, name="group"),
        )

    def __repr__(self) -> str:
        return text_report(self.title, self._tables(), self.cautions)

    def _repr_html_(self) -> str:
        return html_report(self.title, self._tables(), self.cautions)

    def _tables(self) -> list[Table]:
        values = np.column_stack([self.first_order, self.total, self.shapley])
        inputs = [
            [self.feature_names[a], *(f"{value:.3f}" for value in values[a])]
            for a in np.argsort(-self.total, kind="stable")
        ]
        groups = [[group_label(g, self.feature_names), f"{s:.3f}"] for g, s in self.groups.items()]
        return [
            (["input", "first order", "total", "Shapley"], inputs),
            (["group", "index"], groups),
        ]
