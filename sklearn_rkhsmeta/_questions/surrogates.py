"""From any fitted model of the package to the function that a question is put to."""

from typing import Any

from .._decisions.surrogate import Surrogate
from .._estimators.model import result_of
from .._estimators.multioutput import MultiOutputMetaModel, outputs_of
from .._sensitivity.other_law import read_input_law


def surrogate_of(model: object, input_distribution: Any = None) -> Surrogate:
    fitted = outputs_of(model) if isinstance(model, MultiOutputMetaModel) else result_of(model)
    surrogate = Surrogate(fitted, read_input_law(input_distribution, fitted.inputs))
    if (n_classes := len(surrogate.fits[0].expansion.outputs)) > 1:
        raise ValueError(
            f"The model has {n_classes} classes, and so no one output to compare with a limit. "
            "Fit it to whether each run is of the class that matters."
        )
    return surrogate
