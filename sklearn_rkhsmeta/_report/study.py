"""A fitted model with its runs, as the sections of a report need them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sklearn.base import is_classifier

from .._emulator.access import emulator_of, encoded
from .._emulator.base import Emulator
from .._emulator.indices import OutputIndices
from .._inputs.outputs import read_known_outputs
from .._inputs.response import read_response
from .._learning.posterior.base import row_digests
from .._questions.sampling.under_law import UnderLaw
from .._questions.summary import Summary
from .._sensitivity.sets import Partition
from .._typing import Array
from ..plot._canvas import without_midnight
from ..plot._many import held_out_of

#: The coverage of every interval in a report.
LEVEL = 0.9
#: Up to this many outputs are drawn one by one, and more as curves.
FEW_OUTPUTS = 6
#: A curve of more outputs than this needs the whole width of the page.
_LONG_CURVE = 200


@dataclass(frozen=True, eq=False)
class ReportedStudy:
    """The user's `model`, `X` and `y`. `rows` is X encoded, and `Y` is y unless it has classes.

    The output's law is taken `under` the user's `input_distribution`, or else the law of the fit.
    """

    model: Any
    X: Any
    y: Any
    emulator: Emulator
    rows: Array
    Y: Array | None
    input_distribution: Any
    under: UnderLaw

    @classmethod
    def read(cls, model: Any, X: Any, y: Any, input_distribution: Any) -> "ReportedStudy":
        emulator, rows, Y = emulator_of(model), encoded(model, X), None
        if is_classifier(model):
            read_response(y, len(rows))
        else:
            Y = read_known_outputs(y, emulator.outputs.names, len(rows))
        under = UnderLaw.read(emulator, input_distribution)
        return cls(model, X, y, emulator, rows, Y, input_distribution, under)

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.emulator.inputs.names

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        """One response has the name of its series, even if it has many classes."""
        name = getattr(self.y, "name", None)
        own = (name if isinstance(name, str) and name else "y",)
        return own if self.emulator.is_single else without_midnight(self.emulator.outputs.names)

    @property
    def is_curve(self) -> bool:
        return len(self.output_names) > FEW_OUTPUTS

    @property
    def is_long(self) -> bool:
        return len(self.output_names) > _LONG_CURVE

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
    def given_indices(self) -> OutputIndices:
        """The indices under the law of the output's section, if its inputs are independent."""
        if not self.under.law.changed:
            return self.emulator.indices
        partition = Partition.read(None, self.emulator.inputs.header)
        return self.emulator.indices_under(self.under.law, partition)

    @property
    def law_name(self) -> str:
        """What to call the law of the output's section, or nothing if it is that of the fit."""
        law = self.under.law
        return "the calibration" if law.joint else "the given law" if law.changed else ""

    def under_law(self, sentence: str) -> str:
        """Open a sentence, which starts in lower case, with the law that it holds under."""
        text = f"under {self.law_name}, {sentence}" if self.law_name else sentence
        return text[0].upper() + text[1:]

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
