"""A fitted model with its runs, as the sections of a report need them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sklearn.base import is_classifier

from .._emulator.access import emulator_of, encoded
from .._emulator.base import Emulator
from .._inputs.response import read_response
from .._learning.posterior.base import row_digests
from .._questions.summary import Summary
from .._typing import Array
from ..plot._many import held_out_of, read_observed

#: The coverage of every interval in a report.
LEVEL = 0.9
#: Up to this many outputs are drawn one by one, and more as curves.
FEW_OUTPUTS = 6


@dataclass(frozen=True, eq=False)
class ReportedStudy:
    """The user's `model`, `X` and `y`. `rows` is X encoded, and `Y` is y unless it has classes."""

    model: Any
    X: Any
    y: Any
    emulator: Emulator
    rows: Array
    Y: Array | None

    @classmethod
    def read(cls, model: Any, X: Any, y: Any) -> "ReportedStudy":
        emulator, rows = emulator_of(model), encoded(model, X)
        if is_classifier(model):
            read_response(y, len(rows))
            return cls(model, X, y, emulator, rows, None)
        return cls(model, X, y, emulator, rows, read_observed(emulator.outputs, y, len(rows)))

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.emulator.inputs.names

    @property
    def output_names(self) -> tuple[str, ...]:
        """One response has the name of its series, even if it has many classes."""
        name = getattr(self.y, "name", None)
        own = (name if isinstance(name, str) and name else "y",)
        return own if self.emulator.is_single else self.emulator.outputs.names

    @property
    def is_curve(self) -> bool:
        return len(self.output_names) > FEW_OUTPUTS

    @property
    def varying(self) -> str:
        """What the indices share out the variance of, in words."""
        if self.Y is None:
            return "the log-odds"
        name = self.output_names[0] if len(self.output_names) == 1 else "the outputs"
        return name if self.emulator.loss.quadratic else f"the logarithm of the mean of {name}"

    @cached_property
    def no_intervals(self) -> str:
        """Why the indices have no intervals, or nothing if they have."""
        try:
            self.emulator.check_intervals()
        except ValueError as error:
            return str(error)
        return ""

    @cached_property
    def summary(self) -> Summary:
        return self.model.summary(confidence_level=None if self.no_intervals else LEVEL)

    @cached_property
    def held_out(self) -> Array | None:
        """Each row's held-out predictions, with an axis of outputs, if X is that of the fit."""
        try:
            predicted = held_out_of(self.model, len(self.rows))
        except ValueError:  # It has none, or none of this many rows.
            return None
        return predicted if self._has_rows_of_fit else None

    @property
    def _has_rows_of_fit(self) -> bool:
        """Whether the runs that the model remembers are in X, in order."""
        if not self.emulator.has_posterior:
            return True
        given = iter(row_digests(self.emulator.inputs.switched_off(self.rows)).tolist())
        return all(digest in given for digest in self.emulator.seen.digests.tolist())
