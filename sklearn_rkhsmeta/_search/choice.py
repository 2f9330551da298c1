"""From a criterion and a first grid to the fit at the best penalties."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._criterion import Criterion, Fit, Grid
from .._solver.losses import Response
from .._solver.working_set import Penalty, Stopping
from .._typing import Array
from .grid import GridSearch, Scorer
from .max_groups import fit_at_most
from .splits import Holdout

#: With nothing learned, the grid starts with this many halvings of μ_max, and may go this far.
_FIRST_HALVINGS, _MOST_HALVINGS = 8, 23
#: And its γ are these shares of the standard deviation of y.
_GAMMA_SHARES = (0.0, 0.01, 0.05)


@dataclass(frozen=True)
class SearchSettings:
    """The estimator's parameters that steer the search. An empty list leaves the default."""

    stopping: Stopping
    mus: list[float] = field(default_factory=list)
    mu_ratios: list[float] = field(default_factory=list)
    gammas: list[float] = field(default_factory=list)
    two_steps: bool = False
    max_groups: int | None = None
    refit: bool = True
    n_jobs: int | None = None
    verbose: bool = False

    @property
    def has_grid(self) -> bool:
        """Whether the user gave the values of μ."""
        return bool(self.mus or self.mu_ratios)


@dataclass(frozen=True, eq=False)
class Choice:
    """The final `fit`, made on `criterion`, and the `search` whose `best` penalty led to it."""

    fit: Fit
    criterion: Criterion
    search: GridSearch
    best: Penalty

    @property
    def explained(self) -> float:
        """The share of held-out deviance that the chosen penalty explains."""
        return float(np.mean([trial.explained for trial in self.search.trials[self.best]]))

    def held_out(self, rows: Array) -> Array:
        """Return the held-out f of these `rows` of the user's table, or NaN where there is none.

        A row that several splits hold out gets their mean.
        """
        holdout, trials = self.search.holdout, self.search.trials[self.best]
        sums, counts = np.zeros((len(rows), self.search.response.n_outputs)), np.zeros(len(rows))
        for (_, test), trial in zip(
            [] if holdout.is_separate else holdout.splits, trials, strict=False
        ):
            places = np.searchsorted(rows, holdout.origins[test])
            np.add.at(sums, places, trial.predictions)
            np.add.at(counts, places, 1)
        return sums / np.where(counts > 0, counts, np.nan)[:, None]


def halving_grid(criterion: Criterion) -> Grid:
    mus = criterion.mu_max * 0.5 ** np.arange(_FIRST_HALVINGS)
    gammas = [share * criterion.runs.spread for share in _GAMMA_SHARES]
    return Grid(mus.tolist(), gammas, floor=criterion.mu_max * 0.5**_MOST_HALVINGS)


def choose_penalties(
    criterion: Criterion,
    grid: Grid,
    response: Response,
    holdout: Holdout,
    scorer: Scorer | None,
    settings: SearchSettings,
) -> Choice:
    """Score the grid on the holdout, and fit at its best point."""
    grid, stopping = _with_settings(grid, criterion, settings), settings.stopping
    search = GridSearch(
        criterion, response, holdout, stopping, scorer, settings.n_jobs, settings.verbose, grid.hint
    )
    run = search.run_in_two_steps if settings.two_steps else search.run_until_turn
    run(grid.mus, grid.gammas, grid.floor)
    best = search.best
    hint = search.trials[best][0].hint
    rows = criterion.runs if settings.refit else holdout.runs.take(holdout.splits[0][0])
    final = criterion.maker(best.mu, hint, 1.0)(rows)
    fit = final.fit(best, stopping, hint if best.mu < criterion.mu_max else None)
    if settings.max_groups is not None and len(fit.expansion.groups) > settings.max_groups:
        fit = fit_at_most(final, settings.max_groups, best, stopping)
    return Choice(replace(fit, objective=final.objective(fit)), final, search, best)


def _with_settings(grid: Grid, criterion: Criterion, settings: SearchSettings) -> Grid:
    mus = settings.mus or [criterion.mu_max * ratio for ratio in settings.mu_ratios]
    if mus:
        grid = Grid(mus, grid.gammas, floor=min(mus))
    if settings.max_groups is not None:
        lowest = Penalty(min(grid.mus))
        least = fit_at_most(criterion, settings.max_groups, lowest, settings.stopping).penalty.mu
        if least > lowest.mu:
            grid = Grid([max(mu, least) for mu in grid.mus], grid.gammas, floor=least)
    gammas = settings.gammas or grid.gammas
    return replace(grid, mus=sorted(set(grid.mus)), gammas=sorted(set(gammas)))
