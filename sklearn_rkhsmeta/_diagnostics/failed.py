"""The caution for runs that failed."""

import numpy as np

from .._inputs.inputs import Inputs
from .._learning.failures import Failures
from .._sensitivity.other_law import InputLaw
from .case import listing
from .caution import Caution

#: Fewer failures than this cannot be told from chance.
_TELLING = 4
_LAW_POINTS = 4096


def failed_caution(
    failures: Failures, inputs: Inputs, law: InputLaw | None = None
) -> Caution | None:
    if failures.count == 0:
        return None
    text = f"{failures.count:,} of the {failures.n_runs:,} runs failed"
    inputs = inputs if law is None else inputs.under(law.laws)
    share = failures.probability(inputs.draw(_LAW_POINTS, np.random.default_rng(0))).mean()
    if names := [inputs.names[a] for a in failures.causes]:
        text += (
            f", and about {share:.0%} of the input law would. Failure depends on {listing(names)}. "
            "The indices extend the model over that region, where it has no run."
        )
    else:
        few = ", though they are too few to tell" if failures.count < _TELLING else ""
        text += (
            f", and so would about {share:.0%} of the input law. The failures look random{few}. "
            "The indices extend the model over the runs that failed."
        )
    return Caution(text, "failed")
