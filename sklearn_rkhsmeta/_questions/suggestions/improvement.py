"""The runs that are expected to improve most on the best design so far.

This is noisy expected improvement (Letham et al., 2019): each draw of the model has a best run of
its own, and a batch is chosen greedily. It is taken in logarithms, with a smooth hinge, so that it
still ranks designs that no draw favours (Ament et al., 2023).
"""

import numpy as np
from scipy.special import logsumexp

from ..._inputs.runs import cells
from ..._linalg import standardised
from ..._typing import Array
from ..optimum.domain import Domain
from ..optimum.goals import Goals
from ..optimum.search import Directions, Search
from ..sampling.event import is_outside, modelled_ranges
from .planner import Planner

#: The numbers of draws, and of rows at which they are made in the first round. Each later round
#: adds a quarter as many, around the designs that promise most.
_N_DRAWS, _N_ROWS, _N_ROUNDS = 256, 1024, 3
#: With uncertain inputs, there are this many draws, realisations for a mean, and times as many
#: rows.
_FEW_DRAWS, _N_REALISATIONS, _MORE_ROWS = 64, 8, 4
#: A list is judged whole up to this many rows.
_LISTED_ROWS = 4096
#: The hinge is smoothed over this share of the spread of a design's improvement.
_SMOOTHING = 0.1
#: Points have this many decimals, so that no run differs from another by next to nothing.
_DECIMALS = 3


class Improvement:
    """Joint draws of the `goals` at a growing pool of designs, and at the runs to improve on."""

    def __init__(
        self, goals: Goals, domain: Domain, pending: Array, n_runs: int, rng: np.random.Generator
    ) -> None:
        self._goals, self._domain, self._rng, self._pending = goals, domain, rng, pending
        emulator, search = goals.emulator, Search(goals, domain, rng, effort=0.25)
        leading = search.leading()
        self._realisations = goals.realisations(_N_REALISATIONS, rng, domain.designs(leading)[0])
        self._draws = emulator.draws(_FEW_DRAWS if goals.uncertain else _N_DRAWS, rng, goals.needed)
        depth = len(self._realisations)
        size = max(_MORE_ROWS * _N_ROWS // depth if goals.uncertain else _N_ROWS, 4 * n_runs)
        is_whole = domain.offered is not None and len(domain.offered.rows) * depth <= _LISTED_ROWS
        runs = emulator.seen.rows
        if runs is None:  # An older file does not hold them, so as many rows of the law stand in.
            runs = emulator.inputs.draw(len(emulator.seen.digests[:256]), rng)
        runs = runs[search.order_of(runs)[: size // 4]]
        self._of_runs = self._measured(np.vstack([runs, pending]))
        points = domain.spread(_LISTED_ROWS if is_whole else size, rng)
        if not is_whole:
            if len(leading) == 1 and not goals.uncertain:
                leading = search.polished(leading)
            near = np.vstack([leading, domain.nearest(runs[:5])])
            points = np.vstack([points, leading, domain.around(near, size // 4, rng)])
        self._points = points.round(_DECIMALS)
        self._of_points = self._measured(domain.designs(self._points))
        self._anchors = self._draw_anchors()
        for _ in range(0 if is_whole else _N_ROUNDS):
            parents = self._points[self._greedy(min(2 * n_runs, 16), np.zeros(len(self._points)))]
            more = domain.around(parents, size // 4, rng).round(_DECIMALS)
            self._points = np.vstack([self._points, more])
            self._of_points = np.vstack([self._of_points, self._measured(domain.designs(more))])

    def batch(self, n_runs: int) -> tuple[Array, Array]:
        """Return the points of the runs, and their encoded rows."""
        goals, offered = self._goals, self._domain.offered
        designs = self._domain.designs(self._points)
        rows = goals.under.inputs.switched_off(designs)
        labels = cells(rows) if offered is None else self._points[:, 0]
        first = np.unique(labels, return_index=True)[1]
        # Where the uncertain inputs are still to be set, one design can give many runs.
        is_open = np.isnan(designs[:, goals.uncertain]).all(axis=0).any()
        if len(first) < n_runs and not is_open:
            source = "The input law gave" if offered is None else "candidates has"
            raise ValueError(f"{source} only {len(first)} distinct rows, but n_runs is {n_runs}.")
        ranks = Planner(goals.emulator).ranks(self._completed(designs), self._pending, is_bold=True)
        ranks[np.setdiff1d(np.arange(len(ranks)), first)] = ranks.max() + 1
        chosen, taken = self._greedy(n_runs, ranks), self._pending
        for k in chosen if is_open else ():
            taken = np.vstack([taken, self._telling_run(designs[k], taken)])
        return self._points[chosen], taken[-n_runs:] if is_open else rows[chosen]

    def _completed(self, designs: Array, values: Array | None = None) -> Array:
        """Set any uncertain inputs that the designs leave open: to `values`, or to medians."""
        inputs, uncertain, rows = self._goals.under.inputs, self._goals.uncertain, designs.copy()
        rows[:, uncertain] = np.where(
            np.isnan(designs[:, uncertain]),
            inputs.filled(designs)[:, uncertain] if values is None else values,
            designs[:, uncertain],
        )
        return inputs.switched_off(rows)

    def _measured(self, designs: Array) -> Array:
        """Return the costs, then the violation of the limits, shape (n, n_goals + 1, n_draws)."""
        goals, realisations = self._goals, self._realisations
        Y = goals.response(self._draws, designs, realisations.values)
        worst = goals.margins(Y).min(axis=2, keepdims=True, initial=np.inf)
        violations = np.maximum(-goals.slacks(worst, realisations.of_tail), 0.0)
        return np.concatenate([goals.costs(Y, realisations), violations], axis=1)

    def _draw_anchors(self) -> Array:
        """Give each draw a direction of its own across the front, so that a batch covers it all."""
        costs = np.concatenate([self._of_runs, self._of_points])[:, :-1].mean(axis=2)
        directions = Directions.across(costs, self._draws.shape[1])
        self._widths = directions.widths[:, None]
        return np.resize(
            self._rng.permutation(directions.anchors), (self._draws.shape[1], costs.shape[1])
        ).T

    def _greedy(self, n_runs: int, ranks: Array) -> Array:
        """Return the numbers of the best points, each of the lowest rank that is left."""
        both = np.concatenate([self._of_runs, self._of_points])
        excess = (both[:, :-1] - self._anchors) / self._widths
        losses = excess.max(axis=1) + 0.01 * excess.sum(axis=1)
        # Any design that meets the limits beats any that does not, and then the nearest is best.
        losses = np.where(both[:, -1] > 0, np.quantile(losses, 0.99) + both[:, -1], losses)
        of_runs, losses = np.split(losses, [len(self._of_runs)])
        risks = self._goals.risks(self._domain.designs(self._points), self._realisations)
        best, ranks, chosen = of_runs.min(axis=0), ranks.copy(), []
        for _ in range(n_runs):
            gains = best - losses
            widths = _SMOOTHING * gains.std(axis=1, keepdims=True) + 1e-12
            ratios = gains / widths
            hinges = np.where(ratios > -30, np.log(np.logaddexp(0, ratios.clip(-30))), ratios)
            scores = logsumexp(hinges, axis=1) + np.log(widths[:, 0]) + np.log1p(1e-12 - risks)
            chosen.append(int(np.argmax(np.where(ranks == ranks.min(), scores, -np.inf))))
            best, ranks[chosen[-1]] = np.minimum(best, losses[chosen[-1]]), ranks.max() + 1
        return np.array(chosen)

    def _telling_run(self, design: Array, taken: Array) -> Array:
        """Return a run of a design, with uncertain inputs at which it tells much of its worth.

        They are drawn from the law, by how closely the draws there follow the costs and the slacks.
        """
        goals = self._goals
        realisations = goals.realisations(2 * _N_REALISATIONS, self._rng, design)
        values = realisations.values
        Y = goals.response(self._draws, design[None], values)
        slacks = goals.slacks(goals.margins(Y), realisations.of_tail)
        targets = np.vstack([goals.costs(Y, realisations)[0], slacks[0]])
        targets -= targets.mean(axis=1, keepdims=True)
        worth = np.sum((standardised(Y[0]) @ targets.T) ** 2, axis=(1, 2))
        worth *= ~is_outside(values, modelled_ranges(goals.emulator)[:, goals.uncertain]).any(
            axis=1
        )
        rows = self._completed(np.tile(design, (len(values), 1)), values)
        ranks = Planner(goals.emulator).ranks(rows, taken, is_bold=True)
        chances = ((worth / (worth.max() or 1.0)) ** 4 + 1e-12) * (ranks == ranks.min())
        return rows[self._rng.choice(len(rows), p=chances / chances.sum())]
