"""The caution for a few responses far from what the other rows predict.

A failed run spoils the fit that would expose it, and a true peak is mispredicted too. So errors
alone do not decide: the value itself and the tail of the other responses are evidence as well.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._solver.losses import BernoulliLoss
from .._typing import Array
from .case import Case, listing
from .caution import Caution

#: Outliers are at most this share of the rows, and fewer rows than this have no bulk to leave.
_FEW, _LEAST_ROWS = 0.12, 12
#: A tail's index is Hill's estimate from this share of the rows. A normal tail gives about the
#: second number, and no lighter tail is assumed.
_TAIL, _LIGHT = 0.2, 0.3
#: A response has peaks if it reaches this many times as far as the start of its tails. A normal
#: one reaches about twice as far.
_PEAKED = 4.0
#: Values are apart if they are this many times as far from the median as any other. For a code
#: among values that are not whole, the second factor is enough.
_APART, _CODE_APART = 3.0, 1.5
#: And if the others' tail would leave so wide a space with the chance exp(−this).
_SURPRISE = 9.0
#: A model has not foreseen a value if it misses it by this share of its distance from the others.
_MISSED = 0.3
#: Errors stand out if they are this many times the next, and this many robust deviations; the
#: errors at a code need only the last number of those.
_JUMP, _DEVIATIONS, _CODE_DEVIATIONS = 2.5, 7.0, 3.0
#: They matter if they are this many standard deviations of y, or half of that at a code.
_MATTERS = 1.0
#: A step is looked for this far along each input, in probability.
_NEARBY = 0.1
#: Among more rows than this, only a code or a value apart can move an index.
_JUDGED_ROWS = 50_000
#: The errors of a set of rows are judged on this many of them, and this many rows are listed.
_PROBES, _LISTED = 1000, 20
#: What programs write for a failed run, with either sign. A run of nines is no natural value,
#: so it is suspect however many rows have it.
_NINES = np.array([999.9, 9999.9, *(10.0 ** np.arange(2, 10) - 1)])
_CODES = np.array([0, 9, *_NINES, *10.0 ** np.arange(40)])


def outliers_caution(case: Case) -> Caution | None:
    y = case.study.runs.y
    if isinstance(case.response.loss, BernoulliLoss) or len(y) < _LEAST_ROWS or np.ptp(y) == 0:
        return None
    check = _Check(case, y)
    is_far, deviations = check.codes(), y - np.median(y)
    least = float(np.quantile(np.abs(deviations), 1 - _TAIL))
    for distances in (deviations, -deviations, np.abs(deviations)):
        is_far |= check.apart(distances, least)
    rows = np.flatnonzero(is_far if is_far.any() else check.mispredicted())
    if len(rows) == 0:
        return None
    positions = ", ".join(map(str, case.study.rows[rows[:_LISTED]]))
    if len(rows) > _LISTED:
        positions += f" and {len(rows) - _LISTED:,} more"
    noun = "position" if len(rows) == 1 else "positions"
    values = listing([f"{value:.6g}" for value in np.unique(y[rows])])
    text = (
        f"the response is far from what the other rows predict (at the row {noun} {positions}), "
        f"where it is {values}. So few rows can decide every index. Nothing was dropped: if those "
        "are failed runs, drop them or give them zero sample_weight, and fit again. If they are "
        "real, add runs near them."
    )
    if case.response.loss.quadratic:
        text += (
            " If readings are sometimes wild, use RKHSMetaModelCV(noise_distribution='student')."
        )
    return Caution(text, "outliers")


@dataclass(frozen=True, eq=False)
class _Check:
    """Each public method marks the training rows that one line of evidence condemns."""

    case: Case
    y: Array

    def codes(self) -> Array:
        """Mark a value that looks like a code, if it is apart from the rest or mispredicted."""
        y, marked = self.y, np.zeros(len(self.y), dtype=bool)
        values, counts = np.unique(y, return_counts=True)
        is_code = np.isin(np.abs(values), _CODES)
        if np.mean(counts > 1) < _FEW:  # One value again and again, where the others never recur.
            is_code |= (counts > 2) & (counts == counts.max())
        is_code &= (counts <= _FEW * len(y) + 1) | np.isin(np.abs(values), _NINES)
        rest = y[~np.isin(y, values[is_code])]
        if not is_code.any() or 2 * len(rest) < len(y) or np.ptp(rest) == 0:
            return marked
        is_whole = np.mean(rest == np.round(rest)) > 0.5
        centre, spread = np.median(rest), _spread(rest)
        for value in values[is_code]:
            reach = max(np.max(np.sign(value - centre) * (rest - centre)), spread / 2)
            if abs(value - centre) > (_APART if is_whole else _CODE_APART) * reach or (
                not is_whole and self._errs_at(np.flatnonzero(y == value), spread)
            ):
                marked |= y == value
        return marked

    def apart(self, distances: Array, least: float) -> Array:
        """Mark the farthest values that neither the others' tail nor the model accounts for.

        In a tail of index ξ, the k-th and the next distance from the median have a ratio whose
        logarithm, times k / ξ, is exponential. The tail begins at the distance `least`.
        """
        top = np.sort(distances)[::-1]
        n_most = int(_FEW * len(top)) + 1
        reaches = np.maximum(top[1 : n_most + 1], least)
        for k in np.flatnonzero((top[:n_most] > _APART * reaches) & (reaches > 0))[::-1].tolist():
            index = max(_tail_index(top[k + 1 :]), _LIGHT)
            if (k + 1) * (np.log(top[k]) - np.log(reaches[k])) > _SURPRISE * index:
                rows = _some(np.flatnonzero(distances >= top[k]))
                misses = (self.y[rows] - self._means(rows)) / distances[rows]
                if np.median(np.abs(misses)) > _MISSED and not self._are_alone(rows):
                    return distances >= top[k]
        return np.zeros(len(top), dtype=bool)

    def mispredicted(self) -> Array:
        """Mark the few errors that stand above all the others, unless y has peaks or a step."""
        y, marked = self.y, np.zeros(len(self.y), dtype=bool)
        if len(y) > _JUDGED_ROWS:
            return marked
        errors = self._errors(np.arange(len(y)))
        errors[self._gaps_explain()] = np.median(errors)
        order = np.argsort(-errors, kind="stable")[: int(_FEW * len(y)) + 2]
        top = errors[order]
        stand_out = top[:-1] > np.maximum(_JUMP * top[1:], _DEVIATIONS * _deviation(errors))
        for k in np.flatnonzero(stand_out)[::-1].tolist():
            rows, rest = order[: k + 1], np.delete(y, order[: k + 1])
            if np.abs(y[rows] - self._means(rows)).min() <= _MATTERS * _spread(rest):
                continue
            distances = np.abs(rest - np.median(rest))
            has_peaks = distances.max() > _PEAKED * np.quantile(distances, 1 - _TAIL)
            if np.ptp(rest) == 0 or has_peaks or self._are_alone(_some(rows)):
                continue
            is_inside = (rest.min() - _spread(rest) < y[rows]) & (
                y[rows] < rest.max() + _spread(rest)
            )
            if not (is_inside.all() and self._lie_at_a_step(_some(rows))):
                marked[rows] = True
                break
        return marked

    def _gaps_explain(self) -> Array:
        """Return the rows whose missing inputs could account for their error."""
        case, X = self.case, self.case.study.runs.X
        lost = np.setdiff1d(case.leading, [switch.column for switch in case.study.inputs.switches])
        unknown = np.isnan(X[:, lost]) @ case.total_indices[lost]
        rows = np.flatnonzero(unknown)
        if len(rows) == 0:
            return rows
        misses = np.abs(self.y[rows] - self._means(rows))
        return rows[misses < _DEVIATIONS * np.sqrt(unknown[rows]) * _spread(self.y)]

    def _means(self, rows: Array) -> Array:
        return self.case.response.loss.mean(self.case.predictions(rows)[:, 0])

    def _errors(self, rows: Array) -> Array:
        """Return the root of each row's deviance. It counts for less where the row is expected to
        err, because it has little weight or lies far from the others."""
        deviances = self.case.response.loss.deviance(
            self.y[rows], self.case.predictions(rows)[:, 0]
        )
        weight, variances = self.case.study.runs.weight, self.case.variances
        if variances is not None:
            typical = np.nanmedian(variances) + 1e-300
            deviances = deviances * (typical / np.fmax(variances[rows], typical))
        return np.sqrt(np.abs(deviances) * np.minimum(weight[rows] / np.median(weight), 1))

    @cached_property
    def _usual_error(self) -> float:
        return _deviation(self._errors(_some(np.arange(len(self.y)))))

    def _errs_at(self, rows: Array, spread: float) -> bool:
        rows = _some(rows)
        matters = np.median(np.abs(self.y[rows] - self._means(rows))) > _MATTERS / 2 * spread
        return bool(
            matters and np.median(self._errors(rows)) > _CODE_DEVIATIONS * self._usual_error
        )

    def _are_alone(self, rows: Array) -> bool:
        """Whether only these rows have some level, so that no other row could predict them."""
        X, survey = self.case.study.runs.X, self.case.survey
        few_valued = np.flatnonzero(survey.categorical | (survey.n_values <= 2))
        return any(np.sum(np.isin(X[:, a], X[rows, a])) == len(rows) for a in few_valued)

    def _lie_at_a_step(self, rows: Array) -> bool:
        """Whether the model comes halfway to most of the responses a little way along one input."""
        case, y = self.case, self.y[rows]
        X, misses = case.study.runs.X[rows], np.abs(y - self._means(rows))
        reached = np.zeros(len(rows), dtype=bool)
        for a in case.leading[~case.survey.categorical[case.leading]].tolist():
            law = case.study.inputs[a].law
            for shift in (-_NEARBY, _NEARBY):
                moved = X.copy()
                moved[:, a] = law.quantile(np.clip(law.rank(X[:, a]) + shift, 0, 1))
                nearby = case.response.loss.mean(case.expansion.predict(moved)[:, 0])
                reached |= np.abs(y - nearby) < misses / 2
        return bool(reached.mean() >= 0.5)


def _tail_index(distances: Array) -> float:
    """Return Hill's estimate from decreasing distances above the median."""
    top = distances[: max(int(_TAIL * len(distances)), 5) + 1]
    logs = np.log(top[top > 0])
    return float(np.mean(logs[:-1] - logs[-1])) if len(logs) > 1 else 0.0


def _deviation(errors: Array) -> float:
    """Return the standard deviation of normal errors whose median size is that of these."""
    return float(np.median(errors) / 0.6745)


def _spread(values: Array) -> float:
    width = np.ptp(values)
    return float(width and width * np.std(values / width))


def _some(rows: Array) -> Array:
    return rows[:: -(-len(rows) // _PROBES)]
