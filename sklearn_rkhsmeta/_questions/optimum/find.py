"""The public function that finds the best design."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._diagnostics.case import listing
from ..._diagnostics.caution import Caution
from ..._emulator.access import emulator_of
from ..._inputs.table import read_table
from ..._parallel import own_threads
from ..._seeds import generator
from ..._typing import Array
from ..arguments import read_confidence_level
from ..estimate import Estimate, with_ends
from ..sampling.event import is_outside, known_ranges, warn
from ..sampling.under_law import UnderLaw
from .domain import Box, Domain
from .goals import Goals, Realisations
from .result import Optimum, OptimumParts, Slice
from .search import Search

#: The outputs at a design are means over the first number of realisations. Their intervals come
#: from the second number of draws, at the third number of realisations.
_REALISATIONS, _N_DRAWS, _DRAWN_REALISATIONS = 2048, 200, 64
#: There are this many slices through a design, of this many points each.
_N_SLICES, _SLICE_POINTS = 6, 41
#: An input with a smaller total index than this may lie beyond the runs without a caution.
_NEGLIGIBLE = 1e-6


def find_optimum(
    model: object,
    objective: Any,
    *,
    candidates: Any = None,
    input_distribution: Any = None,
    confidence_level: float = 0.9,
    random_state: Any = None,
) -> Optimum:
    """Return the design that the model predicts to be best, or the Pareto front of several goals.

    An input may take any value that its declared law allows, within the central 99.9% of an
    unbounded one. Without a law, it may take any value in the range of the runs. Designs at which
    runs are likely to fail are left out. If none meets the constraints, the nearest comes back,
    with a `SensitivityWarning` that names them.

    Parameters
    ----------
    model : estimator
        A fitted model of this package. One that holds no posterior, as with a named kernel, gives
        values without intervals, and takes its predictions for exact.
    objective : Objective, "minimize" or "maximize"
        What makes a design good.
    candidates : array-like or data frame of shape (n_candidates, n_chosen), default=None
        The designs to choose from. Give them if not every combination of values can be made, as
        with the shares of a mixture.
    input_distribution : distribution, list, dict or Calibration, default=None
        Other laws, as in ``summary``. They set the ranges of the chosen inputs, and the laws of the
        uncertain ones. A bare value holds its input fixed.
    confidence_level : float, default=0.9
        The nominal coverage of each interval. It comes from the posterior, and so holds although
        the design was picked for looking good.
    random_state : int, RandomState or None, default=None
        Seeds the search and the draws.

    Returns
    -------
    Optimum
        With ``inputs``, ``outputs``, ``feasible`` and ``to_frame()``.

    Examples
    --------
    >>> from scipy.stats import uniform
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, find_optimum, initial_runs
    >>> X = initial_runs([uniform(), uniform()], 20, random_state=0)
    >>> y = (X[:, 0] - 0.3) ** 2 + (X[:, 1] - 0.8) ** 2
    >>> model = RKHSMetaModelCV(input_distribution=uniform(), random_state=0).fit(X, y)
    >>> find_optimum(model, "minimize", random_state=0).inputs.round(2)
    array([[0.3, 0.8]])
    """
    level, rng = read_confidence_level(confidence_level), generator(random_state)
    with own_threads():
        goals = Goals.read(UnderLaw.read(emulator_of(model), input_distribution), objective)
        domain = Domain.read(goals, candidates)
        best, feasible = Search(goals, domain, rng).best()
        inputs = goals.under.inputs
        designs = inputs.switched_off(domain.designs(best.points))
        outputs = _outputs_at(goals, designs, level, rng)
        slices = _slices(goals, designs[0], level, rng) if len(goals.aimed) == 1 else {}
        own = tuple(_cautions(goals, designs, best.slacks[0]))
        cautions = (*own, *goals.under.cautions())
    warn(own)
    if domain.offered is None:
        table = inputs.decode(designs, goals.chosen)
    else:
        table = domain.offered.take(best.points[:, 0], goals.chosen)
    space = goals.emulator.outputs
    columns = {
        inputs.names[a]: raw.values for a, raw in zip(goals.chosen, read_table(table), strict=True)
    }
    aimed, notes = goals.aimed.tolist(), tuple(_notes(goals))
    needed = list(dict.fromkeys([*aimed, *goals.needed.tolist()]))
    parts = OptimumParts(columns, space.titles, outputs, aimed, needed, slices, notes)
    estimate = Estimate(*map(space.shaped, outputs))
    return Optimum(table, estimate, feasible, goals.objective, level, cautions, _parts=parts)


def _outputs_at(goals: Goals, designs: Array, level: float, rng: np.random.Generator) -> Array:
    """Return every output's value and ends, shape (3, n_designs, n_outputs)."""
    emulator, n_outputs = goals.emulator, len(goals.emulator.outputs)
    draws = emulator.draws(_N_DRAWS, rng) if emulator.has_posterior else None

    def statistic(function: Any, design: Array, realisations: Realisations) -> Array:
        X, means, aimed = goals.rows(design[None], realisations.values), 0.0, []
        for rows in emulator.chunks(len(X), 1 if function == emulator.mean else _N_DRAWS):
            Y = function(X[rows]).reshape(len(X[rows]), n_outputs, -1)
            means = means + np.tensordot(realisations.of_mean[rows], Y, 1)
            aimed.append(Y[:, goals.aimed])
        result = np.array(means)
        result[goals.aimed] = goals.statistic(np.concatenate(aimed)[None], realisations)[0]
        return result

    found = np.full((3, len(designs), n_outputs), np.nan)
    tail = None if goals.objective.quantile is None else designs[0]
    many = goals.realisations(_REALISATIONS // (1 if len(designs) == 1 else 8), rng, tail)
    few = goals.realisations(_DRAWN_REALISATIONS, rng, tail)
    for k, design in enumerate(designs):
        found[0, k] = value = statistic(emulator.mean, design, many)[:, 0]
        if draws is not None:
            drawn = statistic(draws, design, few) - statistic(emulator.mean, design, few)
            found[:, k] = with_ends(value, value + drawn.T, level)
    return np.clip(found, *emulator.outputs.bounds)


def _slices(
    goals: Goals, design: Array, level: float, rng: np.random.Generator
) -> dict[str, Slice]:
    """Return the goal along each of the inputs that matter most to it, through the `design`."""
    emulator, inputs, slices = goals.emulator, goals.under.inputs, {}
    free = [a for a in goals.chosen if len(inputs[a].law.nodes) > 1 and not np.isnan(design[a])]
    totals = emulator.indices.total[goals.needed].max(axis=0)
    realisations = goals.realisations(16, rng, design)
    place, draws = np.searchsorted(goals.needed, goals.aimed[0]), None
    if emulator.has_posterior and not goals.uncertain:
        draws = emulator.draws(_N_DRAWS // 2, rng, goals.needed)
    source, grid = emulator.rough if goals.uncertain else emulator, np.linspace(0, 1, _SLICE_POINTS)
    for a in sorted(free, key=lambda a: -totals[a])[:_N_SLICES]:
        values = np.unique(Box(inputs, [a]).designs(grid[:, None])[:, a])
        designs = np.where(np.arange(len(inputs)) == a, values[:, None], design)
        Y = goals.response(source, designs, realisations.values)
        drawn = np.empty(0) if draws is None else draws(inputs.switched_off(designs))[:, place].T
        goal = with_ends(goals.statistic(Y, realisations)[:, place, 0], drawn, level)
        slacks = goals.slacks(goals.margins(Y), realisations.of_tail)[..., 0]
        holds = slacks.min(axis=1, initial=0.0) >= 0
        slices[inputs.names[a]] = Slice(
            inputs[a].decode(values), inputs[a].decode(design[[a]])[0], goal, holds
        )
    return slices


def _cautions(goals: Goals, designs: Array, slacks: Array) -> Iterator[Caution]:
    emulator, names = goals.emulator, goals.emulator.outputs.titles
    if missed := dict.fromkeys(goals.sides[1][slacks[:-1] < 0].tolist()):
        limits = listing([goals.limits.text(j, names[j], "≤≥") for j in missed])
        yield Caution(
            f"no design meets {limits} with the chance {goals.objective.reliability:.15g}, so this "
            "is the nearest. Relax the limits, or add runs from suggest_runs(model, n_runs, "
            "objective=...) if the model's doubt is what stands in the way.",
            "infeasible",
        )
    if flat := [names[j] for j in goals.aimed if emulator.indices.variances[j] == 0]:
        yield Caution(
            f"the model is constant for {listing(flat)}, so it takes every design for as good as "
            "any other. Add runs from suggest_runs(model, n_runs, objective=...).",
            "constant",
        )
    matters = emulator.indices.total[goals.needed].max(axis=0) > _NEGLIGIBLE
    is_missing = goals.under.inputs.unknown(designs).sum(axis=0)
    if gaps := [emulator.inputs.names[a] for a in goals.chosen if is_missing[a] and matters[a]]:
        yield Caution(
            f"the best candidate has a missing or unknown value of {listing(gaps)}, so its outputs "
            "are means over that. Fill it in, or drop the row.",
            "gaps",
        )
    is_beyond = is_outside(designs, known_ranges(emulator)).sum(axis=0)
    if beyond := [emulator.inputs.names[a] for a in goals.chosen if is_beyond[a] and matters[a]]:
        yield Caution(
            f"the best design lies beyond the runs in {listing(beyond)}. The model extrapolates "
            "there, so check it with a run.",
            "design",
        )


def _notes(goals: Goals) -> Iterator[str]:
    emulator, objective = goals.emulator, goals.objective
    if goals.uncertain:
        over = listing([emulator.inputs.names[a] for a in goals.uncertain])
        if objective.quantile is None:
            yield f"Outputs are means over {over}."
        else:
            yield f"A goal is its {objective.quantile:.15g} quantile over {over}."
            yield "Any other output is its mean."
    if limits := [
        goals.limits.text(j, emulator.outputs.titles[j], "≤≥") for j in goals.limits.limited
    ]:
        yield f"Feasible is the chance of {listing(limits)}."
    if not emulator.has_posterior:
        yield (
            "The model holds no posterior, so there are no intervals, and its error is not counted."
        )
