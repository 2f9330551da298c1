"""The caution for a response whose variance lies in a few runs, or where there is none."""

import numpy as np

from .case import Case
from .caution import Caution

#: So many runs are few, if the rows are at least the second number, and then must hold this share.
_FEW, _LEAST_ROWS, _MOST = 3, 20, 0.6
#: The model's variance lies beyond the runs if it is this many times theirs.
_BEYOND = 2.5


def tails_caution(case: Case) -> Caution | None:
    runs = case.study.runs
    if not case.response.loss.quadratic or runs.n_units < _LEAST_ROWS or runs.spread == 0:
        return None
    squares = ((runs.y - runs.weight @ runs.y) / runs.spread) ** 2
    rows = np.argsort(-runs.weight * squares, kind="stable")[:_FEW]
    share = runs.weight[rows] @ squares[rows]
    ratio = case.expansion.variances().sum() / runs.spread**2
    positions = ", ".join(map(str, case.study.rows[rows]))
    if (
        share > _MOST
        and runs.weight[rows].sum() < _FEW / _LEAST_ROWS + 1e-9
        and squares[rows[0]] > 9
    ):
        finding = (
            f"{_FEW} runs hold {share:.0%} of the variance of y (at the row positions {positions})"
        )
    elif ratio > _BEYOND and squares[rows[0]] > 9 and case.study.inputs.is_declared:
        finding = (
            f"the model's variance under the input law is {ratio:.2g} times that of the runs, so "
            f"most of it lies beyond the most extreme of them (at the row positions {positions})"
        )
    else:
        return None
    text = (
        f"{finding}. The indices rest on that region. Read them with sobol_intervals, add runs "
        "there, or analyse the logarithm of y."
    )
    return Caution(text, "tails")
