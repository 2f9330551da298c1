"""The caution for gaps that carry information, which averaging an input out throws away."""

import numpy as np
from scipy.special import stdtr

from .._linalg import standardised
from .._typing import Array
from .association import N_SCORES, Scores, correlations, critical_value
from .case import FALSE_ALARM, Case, clauses
from .caution import Caution

#: Fewer gaps than this in a column show no pattern.
_LEAST_GAPS = 4
#: A shift in the rows with a gap matters if it accounts for this share of the variance of y.
_LEAST_SHARE = 0.005
#: And another input does if it has this correlation with the gaps.
_WEAK = 0.25
#: Only this many columns are looked into, those with the most gaps.
_COLUMNS = 64


def gaps_caution(case: Case, scores: Scores) -> Caution | None:
    """The gaps of an inactive parameter have been filled, and do not count."""
    survey = case.survey
    gaps = np.isnan(case.study.runs.X[survey.rows]).T
    n_gaps = gaps.sum(axis=1)
    columns = np.flatnonzero(np.minimum(n_gaps, len(survey) - n_gaps) >= _LEAST_GAPS)
    columns = columns[np.argsort(-n_gaps[columns], kind="stable")][:_COLUMNS]
    if len(columns) == 0:
        return None
    signs = _predictable(case, scores, columns, gaps[columns])
    signs |= _shifted(case, scores, columns, gaps[columns])
    if not signs:
        return None
    text = (
        f"gaps carry information ({clauses([signs[a] for a in sorted(signs)])}). The model takes "
        "a gap for a value lost at random, so the indices miss or misplace that effect. Add a "
        "boolean column that marks the gaps; the input is then taken to exist only where it is "
        "given."
    )
    return Caution(text, "gaps")


def _predictable(case: Case, scores: Scores, columns: Array, gaps: Array) -> dict[int, str]:
    marks = standardised(gaps)
    plain, robust = correlations(marks, scores.values.reshape(-1, gaps.shape[1]))
    strength = robust * (np.abs(plain) > _WEAK)
    switched, signs = {switch.column for switch in case.study.inputs.switches}, {}
    for a, own, row in zip(columns.tolist(), gaps, strength, strict=True):
        other = int(row.argmax()) // N_SCORES
        statistic = row.max() * np.sqrt(_n_draws(own, scores.clusters))
        if a not in switched and statistic > critical_value(plain.size):
            signs[a] = f"whether {case.name(a)} is missing depends on {case.name(other)}"
    return signs


def _shifted(case: Case, scores: Scores, columns: Array, gaps: Array) -> dict[int, str]:
    """Compare the errors of rows with and without a gap, by Student's test.

    A row with a gap also errs by what its input would have added. A few such rows may all miss a
    peak, so their variance is taken to be no less than the input's total effect.
    """
    rows, loss = case.survey.rows, case.response.loss
    outputs = case.response.outputs(case.study.runs.y[rows])
    level, signs = FALSE_ALARM / (len(columns) * len(outputs)), {}
    for y, f in zip(outputs, case.predictions(rows).T, strict=True):
        if np.ptp(y) == 0:
            continue
        errors = (y - loss.mean(f)) / np.ptp(y)
        variance = np.var(y / np.ptp(y))
        for a, own in zip(columns.tolist(), gaps, strict=True):
            share, n_draws = own.mean(), _n_draws(own, scores.clusters)
            shift = errors[own].mean() - errors[~own].mean()
            within = max(errors[own].var(), errors[~own].var(), case.total_indices[a] * variance)
            uncertainty = (within / share + errors[~own].var() / (1 - share)) / n_draws
            matters = share * (1 - share) * shift**2 > _LEAST_SHARE * variance
            statistic = abs(shift) / np.sqrt(uncertainty + 1e-300)
            if matters and 2 * stdtr(n_draws - 2, -statistic) < level:
                signs[a] = f"y differs from its prediction where {case.name(a)} is missing"
    return signs


def _n_draws(gaps: Array, clusters: Array | None) -> int:
    """Count the clusters if each has gaps in all of its rows or in none, and otherwise the rows."""
    if clusters is None or np.intersect1d(clusters[gaps], clusters[~gaps]).size:
        return len(gaps)
    return len(np.unique(clusters))
