"""The caution for dependent inputs. It is judged from X, for the inputs that the model uses.

Runs that were aimed at an optimum, a limit or a posterior crowd together, which makes their columns
go together too. So inputs with declared laws count as dependent only if the runs rule out a large
part of their combinations.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaincc

from .._linalg import standardised
from .._typing import Array
from .association import N_SCORES, Scores, correlations, critical_value
from .case import FALSE_ALARM, Case, clauses
from .caution import Caution

#: A correlation below this moves an index by less than the usual error of its estimate.
_WEAK = 0.25
#: So does a share of one column that many others explain, if it is below this.
_WEAK_SHARE = 0.2
#: Columns that agree this closely are copies, or obey an equation up to rounding.
_EXACT = 0.995
#: A short Sobol sequence has pairs in a chequer, whose polynomials correlate up to this.
_NET = 0.85
#: A column's ranks are even if no value has more than this share of the rows. Past the second
#: share, the few other rows could fall in one level by luck.
_EVEN, _NEARLY_CONSTANT = 0.6, 0.9
#: A column is heavy-tailed if one row holds this share of its variance.
_LEVERAGE = 0.15
#: Runs fill the law of two inputs if over this share of their combinations occur.
_FILLED = 0.75
#: A regressor is named if its slope is this share of the largest.
_CHIEF = 0.25
#: A column is regressed on at most this many others, and this many pairs are looked into.
_REGRESSORS, _PAIRS = 128, 20

#: The columns concerned, and what was found.
_Sign = tuple[set[int], str]


def dependence_caution(
    case: Case, scores: Scores, dummies: list[list[int]], swept: list[int]
) -> Caution | None:
    """Inputs that are `swept` one at a time are left to the caution on the design."""
    used = [a for a in case.leading.tolist() if a not in swept]
    signs: list[_Sign] = [
        (set(members), f"{case.names(members)} are the one-hot columns of one input")
        for members in dummies
        if case.total_indices[members].any()
    ]
    has_dummies = bool(signs)
    for find in (_by_the_rest, _pairs, _by_levels):
        for columns, text in find(case, scores, used):
            is_known = any(len(columns & known) > 1 for known, _ in signs)
            if not is_known and not (len(columns) == 2 and _fill_their_law(case, *columns)):
                signs.append((columns, text))
    return dependent_inputs([text for _, text in signs], has_dummies) if signs else None


def dependent_inputs(signs: list[str], has_dummies: bool = False) -> Caution:
    text = (
        f"the inputs are dependent ({clauses(signs)}). Sobol indices assume independence, so they "
        "count combinations that never occur, and one input may stand in for another. "
    )
    if has_dummies:
        text += "Join one-hot columns into one with pandas.from_dummies, and fit again. "
    text += "dependent_indices(model, X) gives indices under the joint law of the rows."
    return Caution(text, "dependence")


def _are_declared(case: Case, columns: list[int]) -> bool:
    return all(case.study.inputs[a].law.declared for a in columns)


def _fill_their_law(case: Case, a: int, b: int) -> bool:
    """Whether two inputs have declared laws, and most pairs of their halves or levels were run."""
    if not _are_declared(case, [a, b]):
        return False
    survey, inputs = case.survey, case.study.inputs
    X = survey.X[~np.isnan(survey.X[:, [a, b]]).any(axis=1)]
    parts = [
        X[:, k] if survey.categorical[k] else inputs[k].law.rank(X[:, k]) > 0.5 for k in (a, b)
    ]
    n_run = np.unique(parts, axis=1).shape[1]
    return bool(n_run > _FILLED * len(np.unique(parts[0])) * len(np.unique(parts[1])))


def _pairs(case: Case, scores: Scores, used: list[int]) -> Iterator[_Sign]:
    """Correlate polynomials of ranks. Those past the first show bounds, wedges and rings."""
    ordered = np.flatnonzero(~scores.unordered)
    used, n_rows = [a for a in used if not scores.unordered[a]], len(scores.survey)
    plain, robust = (
        each.reshape(len(used), N_SCORES, len(ordered), N_SCORES)
        for each in correlations(*(scores.values[k].reshape(-1, n_rows) for k in (used, ordered)))
    )
    survey, n_pairs = scores.survey, len(used) * (len(ordered) - (len(used) + 1) / 2)
    linear, strongest = plain[:, 0, :, 0], np.abs(plain).max(axis=(1, 3))
    # Each statistic is over its critical value, and still lacks the root of the number of rows.
    shaped = np.max(robust * (np.abs(plain) > _WEAK), axis=(1, 3))
    shaped /= critical_value(n_pairs * N_SCORES**2)
    # Ranks with few ties need no guard against a few rows, and Fisher's transform is normal.
    is_even = survey.counts.max(axis=0) <= _EVEN * n_rows
    fisher = np.arctanh(np.minimum(np.abs(linear), _EXACT))
    monotone = np.where(np.outer(is_even[used], is_even[ordered]), fisher, robust[:, 0, :, 0])
    monotone *= (np.abs(linear) > _WEAK) / critical_value(n_pairs)
    strength = np.maximum(shaped, monotone) * ~np.equal.outer(used, ordered)
    for place in np.argsort(-strength, axis=None, kind="stable")[:_PAIRS].tolist():
        row, k = divmod(place, len(ordered))
        if strength[row, k] * np.sqrt(n_rows) <= 1:
            break
        a, b, rho = used[row], int(ordered[k]), linear[row, k]
        n_draws = scores.n_draws(a, b)
        is_net = strongest[row, k] < _NET and survey.is_stratified(a) and survey.is_stratified(b)
        if monotone[row, k] * np.sqrt(max(n_draws - 3, 0)) > 1:
            yield {a, b}, f"{case.names([a, b])} have rank correlation {rho:.2f}"
        elif shaped[row, k] * np.sqrt(n_draws) > 1 and not is_net:
            yield {a, b}, f"{case.names([a, b])} bound or shape each other's values"


def _by_levels(case: Case, scores: Scores, used: list[int]) -> Iterator[_Sign]:
    """Find columns whose ranks, or whose spread, differ between a categorical input's levels."""
    survey, n_inputs = scores.survey, len(scores.values)
    for a in np.flatnonzero(scores.unordered)[:_REGRESSORS].tolist():
        others = np.setdiff1d(np.arange(n_inputs) if a in used else used, [a]).astype(int)
        others = others[survey.counts[:, others].max(axis=0) <= _NEARLY_CONSTANT * len(survey)]
        rows = np.argsort(survey.codes[:, a])[: np.sum(~np.isnan(survey.X[:, a]))]
        present = ~np.isnan(survey.X[np.ix_(rows, others)].T)
        values = standardised(scores.values[others][:, :, rows], present[:, None])
        sizes = np.bincount(survey.codes[rows, a])
        sums = np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=2)
        shares = np.max(sums**2 @ (1 / sizes), axis=1) / len(rows)
        level = FALSE_ALARM / (N_SCORES * n_inputs * scores.unordered.sum())
        for k in np.argsort(-shares)[:_PAIRS].tolist():
            b = int(others[k])
            if shares[k] <= _WEAK**2:
                break
            n_draws = min(scores.n_draws(a, b), present[k].sum())
            if _is_beyond_chance(shares[k], len(sizes) - 1, n_draws, _WEAK**2, level):
                yield {a, b}, f"the values of {case.name(b)} depend on {case.name(a)}"


def _by_the_rest(case: Case, scores: Scores, used: list[int]) -> Iterator[_Sign]:
    """Find columns that several others explain together, as the other shares of a whole do.

    One wild row can make any heavy-tailed columns agree. So those enter by their ranks, and an
    equation among the values themselves counts only if it shows there too.
    """
    columns = _regressors(scores, used)
    X = scores.survey.X[:, columns].T
    values = standardised(X / np.nanmax(np.abs(X), axis=1, keepdims=True), ~np.isnan(X))
    is_wild = np.max(values**2, axis=1, keepdims=True) > _LEVERAGE * len(scores.survey)
    tamed = np.where(is_wild, scores.values[columns, 0], values)
    fits = zip(_regressions(values), _regressions(tamed), strict=True)
    for a, ((exact, equation), (share, slopes)) in zip(columns, fits, strict=True):
        if a not in used or share <= _WEAK_SHARE:
            continue
        sizes = equation if exact > _EXACT else slopes
        partners = [columns[j] for j in np.argsort(-sizes) if sizes[j] >= _CHIEF * sizes.max()]
        n_draws, names = scores.n_draws(a, partners[0]), case.names(partners)
        level = FALSE_ALARM / len(used)
        if len(partners) < 2:
            continue
        if exact > _EXACT and _is_beyond_chance(exact, len(columns) - 1, n_draws, 0, level):
            yield {a, *partners}, f"{case.name(a)} is a linear function of {names}"
        elif _are_declared(case, [a, *partners]):
            continue
        elif _is_beyond_chance(share, len(columns) - 1, n_draws, _WEAK_SHARE, level):
            yield {a, *partners}, f"{names} explain {share:.0%} of {case.name(a)}"


def _regressors(scores: Scores, used: list[int]) -> list[int]:
    """Return the ordered columns, those in use first, but no more than half as many as rows."""
    survey = scores.survey
    # Two columns that are rarely off their usual value would agree by luck.
    is_fit = ~scores.unordered & (len(survey) - survey.counts.max(axis=0) >= 2 * N_SCORES)
    is_fit &= survey.n_values > 1
    columns = [a for a in dict.fromkeys([*used, *range(len(is_fit))]) if is_fit[a]]
    return columns[: min(_REGRESSORS, len(survey) // 2)]


def _regressions(values: Array) -> Iterator[tuple[float, Array]]:
    """Return each standardised row's R² on the others, and the sizes of its slopes.

    With P the inverse of the correlations, R² is 1 − 1 / P_aa and the slopes are −P_ab / P_aa.
    """
    identity = np.eye(len(values))
    precision = np.linalg.inv(values @ values.T / values.shape[1] + 1e-9 * identity)
    diagonal = precision.diagonal()
    return zip(1 - 1 / diagonal, np.abs(precision / diagonal[:, None] - identity), strict=True)


def _is_beyond_chance(
    share: float, n_terms: int, n_draws: float, least: float, level: float
) -> bool:
    """Whether an R² is above `least` once adjusted, and has less than the chance `level`."""
    freedom = n_draws - 1 - n_terms
    if freedom <= 0 or 1 - (1 - share) * (n_draws - 1) / freedom <= least:
        return False
    return bool(betaincc(n_terms / 2, freedom / 2, min(share, 1.0)) < level)
