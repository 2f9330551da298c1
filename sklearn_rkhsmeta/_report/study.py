"""A fitted model with its runs, as the sections of a report need them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sklearn.base import is_classifier

from .._estimators.model import encoded, result_of
from .._estimators.multioutput import MultiOutputMetaModel, encoded_for_outputs, outputs_of
from .._fitted.result import Fitted
from .._inputs.outputs import read_outputs
from .._inputs.response import read_response
from .._learning.posterior.base import row_digests
from .._outputs.result import FittedOutputs
from .._sensitivity.summary import Summary
from .._typing import Array
from ..plot._many import held_out_outputs, own_held_out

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
    fitted: Fitted | FittedOutputs
    rows: Array
    Y: Array | None

    @classmethod
    def read(cls, model: Any, X: Any, y: Any) -> "ReportedStudy":
        if isinstance(model, MultiOutputMetaModel):
            fitted: Fitted | FittedOutputs = outputs_of(model)
            rows, n_outputs = encoded_for_outputs(model, X), model.n_outputs_
        else:
            fitted, rows, n_outputs = result_of(model), encoded(model, X), 1
        if is_classifier(model):
            read_response(y, len(rows))
            return cls(model, X, y, fitted, rows, None)
        Y = read_outputs(y, len(rows), allows_gaps=True).values
        if Y.shape[1] != n_outputs:
            raise ValueError(f"y has {Y.shape[1]:,} outputs, but the model has {n_outputs:,}.")
        return cls(model, X, y, fitted, rows, Y)

    @property
    def fits(self) -> tuple[Fitted, ...]:
        return (self.fitted,) if isinstance(self.fitted, Fitted) else self.fitted.fits

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.fitted.inputs.names

    @property
    def output_names(self) -> tuple[str, ...]:
        if isinstance(self.fitted, FittedOutputs):
            return self.fitted.names
        name = getattr(self.y, "name", None)
        return (name if isinstance(name, str) and name else "y",)

    @property
    def is_curve(self) -> bool:
        return len(self.output_names) > FEW_OUTPUTS

    @property
    def varying(self) -> str:
        """What the indices share out the variance of, in words."""
        if self.Y is None:
            return "the log-odds"
        name = self.output_names[0] if len(self.output_names) == 1 else "the outputs"
        return name if self.fits[0].loss.quadratic else f"the logarithm of the mean of {name}"

    @cached_property
    def no_intervals(self) -> str:
        """Why the indices have no intervals, or nothing if they have."""
        for fit in self.fits:
            if fit.posterior is None:
                return "the model holds no posterior, which kernel='auto' would give it"
            if fit.sobol_method == "ancova":
                return "they are for independent inputs, and the model has sobol_method='ancova'"
            if any(caution.kind == "design" for caution in fit.findings):
                return "none would hold for this design"
        return ""

    @cached_property
    def summary(self) -> Summary:
        return self.model.summary(confidence_level=None if self.no_intervals else LEVEL)

    @cached_property
    def held_out(self) -> Array | None:
        """Each row's held-out predictions, with an axis of outputs, if X is that of the fit."""
        find: Any = own_held_out if isinstance(self.fitted, Fitted) else held_out_outputs
        try:
            predicted = find(self.model, len(self.rows))
        except ValueError:  # It has none, or none of this many rows.
            return None
        return predicted.reshape(len(predicted), -1) if self._has_rows_of_fit else None

    @property
    def _has_rows_of_fit(self) -> bool:
        """Whether the runs that the model remembers are in X, in order."""
        posterior = self.fits[0].posterior
        if posterior is None:
            return True
        given = iter(row_digests(self.fitted.inputs.switched_off(self.rows)).tolist())
        return all(digest in given for digest in posterior.seen.digests.tolist())

    def predict(self, rows: Array) -> Array:
        """Return the mean of a numeric response, with an axis of outputs."""
        if isinstance(self.fitted, Fitted):
            return self.fitted.loss.mean(self.fitted.expansion.predict(rows))
        return self.fitted.predict(rows)
