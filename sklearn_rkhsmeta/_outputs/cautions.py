"""The cautions of a model of many outputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._diagnostics.association import Scores
from .._diagnostics.case import Case, listing
from .._diagnostics.caution import Caution
from .._diagnostics.drift import drift_caution
from .._diagnostics.fit import POOR_SCORE
from .._diagnostics.gaps import gaps_caution
from .._diagnostics.outliers import outliers_caution
from .._diagnostics.tails import tails_caution
from .._expansion import Expansion
from .._inputs.study import Study
from .._solver.losses import Response, SquaredLoss
from .._typing import Array

#: The indices of an output can be off by about the share of it that the components leave out.
_MOST_LEFT_OUT = 0.05
#: These kinds are about the inputs, and these about the fit's quality, which is told apart.
OF_INPUTS, _OF_QUALITY = ("failed", "design", "dependence", "clusters"), ("constant", "poor_fit")
#: An output needs this many values, and this many more than there are inputs.
_LEAST_VALUES, _SPARE_VALUES = 8, 2
#: Of outputs that components make up, this many are judged for their values, and for their errors.
_JUDGED = 4


def constant_outputs(names: Sequence[str], variances: Array) -> list[Caution]:
    constant = [names[j] for j in np.flatnonzero(variances == 0).tolist()]
    text = f"the model is constant for {listing(constant)}, so every index there is zero."
    return [Caution(text, "constant")] if constant else []


def poorly_fitted_outputs(
    names: Sequence[str], validation_r2: Array | None, left_out: Array | None
) -> list[Caution]:
    """`left_out` has the share of each output's variance that the components miss."""
    remedy = ""
    if left_out is not None:
        remedy = (
            " A larger n_components may help, or standardize=True if these outputs vary little."
        )
    if validation_r2 is not None:
        poor = np.flatnonzero(validation_r2 < POOR_SCORE)
        finding = f"it explains less than {POOR_SCORE:.0%} of the held-out variation"
    else:
        poor = np.flatnonzero([] if left_out is None else left_out > _MOST_LEFT_OUT)
        finding = (
            f"the principal components leave out more than {_MOST_LEFT_OUT:.0%} of the variance"
        )
    listed = listing([names[j] for j in poor.tolist()])
    text = (
        f"the fit is poor for {listed}: {finding}. The indices share out the fitted part alone; "
        f"the rest is noise or was missed.{remedy}"
    )
    return [Caution(text, "poor_fit")] if len(poor) else []


def scarce_outputs(
    names: Sequence[str], counts: Array, n_runs: int, n_inputs: int
) -> list[Caution]:
    """`counts` has the number of runs that gave each output."""
    scarce = np.flatnonzero(
        (counts < max(_LEAST_VALUES, n_inputs + _SPARE_VALUES)) & (counts < n_runs)
    )
    if len(scarce) == 0:
        return []
    text = (
        f"too few runs gave {listing([names[j] for j in scarce.tolist()])}: at most "
        f"{counts[scarce].max()} of {n_runs:,}. The indices there cannot be trusted"
    )
    return [
        Caution(
            text
            + (", and an output with no value is predicted as NaN." if counts.min() == 0 else "."),
            "failed",
        )
    ]


def input_cautions(cautions: Sequence[Sequence[Caution]]) -> list[Caution]:
    """Tell each kind that is about the inputs once, in the words of the first fit that has it."""
    found = {c.kind: c for own in reversed(cautions) for c in own if c.kind in OF_INPUTS}
    return [found[kind] for kind in OF_INPUTS if kind in found]


def response_cautions(names: Sequence[str], cautions: Sequence[Sequence[Caution]]) -> list[Caution]:
    """Tell each other kind in the words of the first output that has it, and name the rest."""
    merged = []
    for kind in dict.fromkeys(
        c.kind for own in cautions for c in own if c.kind not in OF_INPUTS + _OF_QUALITY
    ):
        texts = {
            name: c
            for name, own in zip(names, cautions, strict=True)
            for c in own
            if c.kind == kind
        }
        (first, text), *others = texts.items()
        if len(texts) == len(names) and len(set(texts.values())) == 1:
            merged.append(text)
            continue
        like = (
            f" A like caution holds for {listing([name for name, _ in others])}." if others else ""
        )
        merged.append(Caution(f"for {first}, {text}{like}", kind))
    return merged


def mixed_output_cautions(
    study: Study, names: Sequence[str], Y: Array, errors: Array, totals: Array
) -> list[Caution]:
    """Judge the outputs whose values or `errors` stand out most, as a fit of each alone would.

    Y and the errors have the study's rows, and `totals` has each output's total indices.
    """
    scores = []
    for values in (Y, errors):
        sizes = np.abs(values - np.median(values, axis=0))
        scores.append(
            sizes.max(axis=0)
            / (np.quantile(sizes, 0.8, axis=0) + 1e-3 * Y.std(axis=0).max() + 1e-300)
        )
    judged = list(dict.fromkeys(j for each in scores for j in np.argsort(-each)[:_JUDGED].tolist()))
    survey_scores, found = Scores.of(study.survey, study.runs.clusters), []
    for j in judged:
        own = replace(study, runs=replace(study.runs, y=Y[:, j]))
        case = Case(
            own,
            Response(SquaredLoss()),
            Expansion.constant(Y[:, [j]].mean(axis=0)),
            totals[j],
            errors[:, j],
        )
        cautions = (
            outliers_caution(case) or tails_caution(case),
            gaps_caution(case, survey_scores),
            drift_caution(case),
        )
        found.append([caution for caution in cautions if caution is not None])
    return response_cautions([*(names[j] for j in judged), ""], [*found, []])
