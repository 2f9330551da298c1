"""A search whose best model predicts no better than the mean ends with the constant model."""

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._linalg import unit_rows
from .._solver.working_set import Penalty
from .._typing import Array
from .choice import Choice, SearchSettings
from .grid import GridSearch, mean_deviance
from .splits import Holdout

#: No split's μ_max is near this multiple of that of all the rows.
_PROHIBITIVE = 1e3
#: A rank correlation is clear at this many standard errors.
_CLEAR_RANKS = 3.5


def or_constant(
    choice: Choice, n_inputs: int, settings: SearchSettings, fuller: Holdout | None = None
) -> Choice:
    """Return the choice, or the constant model. A user's own values of μ are left to stand.

    A few held-out rows cannot show a weak effect, so any `fuller` holdout has the last word.
    """
    search = choice.search
    if settings.has_grid or not choice.fit.expansion.groups:
        return choice
    if _beats_the_mean(search, n_inputs):
        return choice
    if fuller is not None and len(fuller.splits) > len(search.holdout.splits):
        again = replace(search, holdout=fuller, scorer=None, trials={})
        again.run([choice.best.mu], [choice.best.gamma])
        if _beats_the_mean(again, n_inputs):
            return choice
    penalty = Penalty(_PROHIBITIVE * search.criterion.mu_max)
    search.run([penalty.mu], [0.0])
    criterion = search.criterion.maker(penalty.mu, None, 1.0)(choice.criterion.runs)
    fit = criterion.fit(penalty, settings.stopping)
    return Choice(replace(fit, objective=criterion.objective(fit)), criterion, search, penalty)


def _beats_the_mean(search: GridSearch, n_inputs: int) -> bool:
    """Compare the least held-out deviance with that of each split's training mean.

    The best of d idle inputs saves about 2 log d of it by chance, in units of the dispersion. One
    extreme row can decide a deviance, so a clear rank correlation counts too.
    """
    response, runs, splits = search.response, search.holdout.runs, search.holdout.splits
    tested = np.concatenate([test for _, test in splits])
    rows, loss, constants = runs.take(tested), response.loss, []
    for train, test in splits:
        weight = runs.weight[train] / runs.weight[train].sum()
        means = np.array([weight @ y for y in response.outputs(runs.y[train])])
        constants.append(np.tile(loss.link(means), (len(test), 1)))
    constant = np.vstack(constants)
    predictions = (np.vstack([t.predictions for t in trials]) for trials in search.trials.values())
    best = min(
        predictions, key=lambda f: np.nan_to_num(mean_deviance(response, f, rows), nan=1e300)
    )
    null, n_rows = mean_deviance(response, constant, rows), runs.take(np.unique(tested)).n_effective
    dispersion = 1.0 if loss.fixed_dispersion else null
    chance = min(2 * dispersion * np.log(1 + n_inputs) / n_rows, null / 2)
    if mean_deviance(response, best, rows) < null - chance:
        return True
    correlation = _rank_correlation(np.array(response.outputs(rows.y)), (best - constant).T)
    return bool(correlation * np.sqrt(min(n_rows, rows.n_units)) > _CLEAR_RANKS)


def _rank_correlation(observed: Array, predicted: Array) -> float:
    """Return the largest of the outputs' own."""
    first, second = (unit_rows(rankdata(each, axis=1)) for each in (observed, predicted))
    return float(np.sum(first * second, axis=1).max())
