"""The cautions that a fit's own figures give."""

from .caution import Caution

#: Below this, the part that the indices say nothing of is larger than most of them.
POOR_SCORE = 0.7
_LEAST_RUNS = 8


def constant_caution(is_constant: bool) -> Caution | None:
    if not is_constant:
        return None
    text = (
        "the model is constant, so every index is zero. Either y varies by rounding at most, or "
        "no effect stands out at this penalty and number of rows."
    )
    return Caution(text, "constant")


def poor_fit_caution(validation_r2: float | None) -> Caution | None:
    if validation_r2 is None or not validation_r2 < POOR_SCORE:
        return None
    text = (
        f"the fit is poor: it explains {max(validation_r2, 0):.0%} of the held-out variation. "
        "The indices share out that part alone; the rest is noise or was missed. More rows help "
        "with what was missed."
    )
    return Caution(text, "poor_fit")


def few_runs_caution(n_runs: int) -> Caution | None:
    if n_runs >= _LEAST_RUNS:
        return None
    text = (
        f"the validation score and the error bars rest on only {n_runs} independent runs, which a "
        "wrong model can fit by luck. Add runs before you trust the indices."
    )
    return Caution(text, "poor_fit")
