"""Fitting the dense processes: a plain one at its mode, and a richer one by sampling."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.special import softmax

from ..._inputs.runs import Runs
from ..._typing import Array
from ..learner import EVIDENCE_ROWS, MOST_PARAMETERS_A_ROW, Candidate, HeldOut
from ..library import KernelLibrary
from ..warps import STRONG_WARP, UNBOUNDED, LogWarp, ResponseWarp, Warp
from . import clues
from .axes import SINE_ORDERS, Axis
from .censoring import settled
from .inference import MAX_STEPS, chain, mode
from .kriging import Kriging
from .parts import (
    Bends,
    Direction,
    Hyperparameters,
    Lengths,
    Part,
    ScenarioDistance,
    Smoothness,
    Variance,
    Warping,
)
from .process import DenseProcess
from .rich_parts import Additive, Amplitude, Roughness, VaryingNoise, Wiggles
from .sites import Sites

#: The hyperparameters are fitted to this many leading sites: a step costs their cube.
PILOT_SITES = 500
#: The chain takes between these numbers of steps as the sites grow between those. The more the
#: sites, the nearer the draws are to the mode.
_STEPS, _SITES = (180, 80), (150, 450)
#: A search that goes on from a mode takes this many steps.
_FURTHER_STEPS = 30
#: Of the last three quarters of the chain, every third step gives its held-out errors, and this
#: many are kept.
_THINNING, _N_DRAWS = 3, 10
_FIRST_LOOK = 3
#: A draw whose held-out error is this many times the median has gone wild.
_WILD = 3.0
#: A strong warp gives way to none if that leaves this share of its error.
_CLEARLY = 0.75
#: A logarithm is tried if the responses have one sign and span this ratio.
_DECADES = 8.0
#: A fit is precise if it leaves this share of the variance.
_PRECISE = 0.01
#: What a ripple, a jump or a second start must add to the log density, for having been picked.
_PRICE, _MOST_CLUES = 8.0, 2
#: The cube's diagonal is at first two length scales, and in a second start this many for each of
#: the sites that a grid would have along it.
_DIAGONAL, _LENGTHS_A_SPACING = 2.0, 3.0
#: A jump is sought beside a process with this much noise.
_STIFF_NUGGET = 0.01
#: An input's hyperparameters count as fitted if it explains this many rows' worth of error.
_ROWS_TO_MATTER = 2.0
#: What each then counts for. With this, corrected leave-one-out errors matched those on new runs.
_COUNT = 1.25


@dataclass(frozen=True, eq=False)
class Mode:
    """A process at its mode on the pilot sites, and as a `candidate` on all the runs."""

    pilot: Kriging
    candidate: Candidate
    n_parameters: float

    @classmethod
    def of(cls, pilot: Kriging, runs: Runs) -> "Mode":
        process, count = DenseProcess.of([pilot]), _count_parameters(pilot)
        process = process if len(pilot.sites.rows) == len(runs) else process.given(runs)
        return cls(pilot, Candidate.at_mode(process, runs, count), count)

    @property
    def is_saturated(self) -> bool:
        """Whether the hyperparameters alone could fit the runs, so that no error can judge them."""
        return self.n_parameters >= MOST_PARAMETERS_A_ROW * len(self.pilot.t)


def plain_process(
    library: KernelLibrary, runs: Runs, bounds: tuple[float, float], n_sites: int = PILOT_SITES
) -> Kriging:
    """Fit the response as it is, and as censored at any `bounds`. Held-out errors choose."""
    axes = tuple(Axis.of(a, library, runs) for a in library.varying)
    sites = Sites.of(axes, runs, n_sites)
    best = _with_ripples(_on_best_scale(sites, runs))
    inside = np.flatnonzero((bounds[0] < runs.y) & (runs.y < bounds[1]))
    if len(inside) < len(runs):
        warp = replace(ResponseWarp.standardising(runs), bounds=bounds)
        within = Sites.of(axes, runs.take(inside), n_sites)
        hyper = mode(first_guess(within, warp), within).hyper
        best = min(best, settled(Kriging(hyper, sites)), key=held_out_error)
    return best


def on_more_sites(plain: Kriging, runs: Runs) -> Kriging:
    """Fit the parts that few sites chose to the whole pilot."""
    start = Kriging(plain.hyper, Sites.of(plain.sites.axes, runs, PILOT_SITES))
    best = _further(_afresh(plain), start, MAX_STEPS)
    return _with_ripples(best) if best.warp.bounds == UNBOUNDED else best


def from_short_lengths(plain: Kriging) -> Kriging:
    """Start again from lengths near the sites' spacing, and keep that mode if it pays its price.

    From lengths that are too long for a wave, the search takes it for noise and never returns.
    """
    if _error_in_t(plain) < _PRECISE:
        return plain
    n_axes = max(len(plain.sites.axes), 2)  # On a line, the spacing is too short a length.
    start = _afresh(plain, diagonal=_LENGTHS_A_SPACING * len(plain.sites) ** (1 / n_axes))
    wavy = _further(start, plain, MAX_STEPS)
    return wavy if wavy.cost < plain.cost - _PRICE else plain


def rich_mode(plain: Kriging) -> Kriging:
    """Of more sites than the pilot's, the mode of all the parts does as well as draws."""
    start = plain.hyper if len(plain.sites.axes) == 1 else plain.hyper.plus(_steepest(plain))
    return _further(enriched(plain, start), plain, MAX_STEPS)


def with_direction(plain: Kriging) -> Kriging:
    """Fit again with one more coordinate, which starts along the mean's steepest direction."""
    return _further(plain.hyper.plus(_steepest(plain)), plain)


def _steepest(plain: Kriging) -> Direction:
    gradients = plain.steepness()[:, : len(plain.sites.points.owners)]
    return Direction(np.linalg.svd(gradients, full_matrices=False)[2][0])


def rich_process(pilot: Kriging, seed: int, needed_error: float) -> Candidate | None:
    """Add the other parts, and average over all the hyperparameters.

    Give up if the first steps do not reach `needed_error`, though their errors flatter them.
    """
    sites = pilot.sites
    steps = chain(Kriging(enriched(pilot), sites, pilot.excess), np.random.default_rng(seed))
    n_steps = int(np.interp(len(sites), _SITES, _STEPS))
    y, states, errors, log_densities = sites.rows.y, [], [], []
    for state in islice(steps, n_steps // 4, n_steps, _THINNING):
        normal = state.left_out()
        states.append((state.hyper, state.excess))
        with np.errstate(over="ignore", invalid="ignore"):  # Such a draw is dropped as wild.
            errors.append(HeldOut.of(normal, y))
        spread = np.sqrt(normal.variance + 1e-200)
        misfit = np.minimum(abs(state.t - normal.mean) / spread, 1e3) ** 2 + 2 * np.log(spread)
        log_densities.append(state.warp.log_slope(y) - misfit / 2)
        if len(errors) == _FIRST_LOOK and min(e.error(sites.rows) for e in errors) > needed_error:
            return None
    sizes = np.array([each.error(sites.rows) for each in errors])
    tame = np.flatnonzero(sizes <= _WILD * np.median(sizes))
    held_out = _reweighted([errors[k] for k in tame], np.array(log_densities)[tame], sites.rows)
    kept = np.unique(tame[np.linspace(0, len(tame) - 1, _N_DRAWS).round().astype(int)])
    process = DenseProcess.of([Kriging(states[k][0], sites, states[k][1]) for k in kept])
    return Candidate(process, held_out)


def _further(hyper: Hyperparameters, last: Kriging, n_steps: int = _FURTHER_STEPS) -> Kriging:
    """Go on to the mode. Latent values would flatter it, so censored runs are left out."""
    sites = last.sites
    inside = np.flatnonzero(last.warp.sides(sites.rows.y) == 0)
    if len(inside) in (0, len(sites.rows)):
        return mode(hyper, sites, n_steps)
    within = Sites.of(sites.axes, sites.rows.take(inside))
    return settled(Kriging(mode(hyper, within, n_steps).hyper, sites))


def held_out_error(kriging: Kriging) -> float:
    return HeldOut.of(kriging.left_out(), kriging.sites.rows.y).error(kriging.sites.rows)


def _error_in_t(kriging: Kriging) -> float:
    """The warped response has a variance near 1, and so have pooled ones in sum."""
    return float(np.mean((kriging.t - kriging.left_out().mean) ** 2, axis=-1).sum())


def first_guess(
    sites: Sites, warp: Warp, nugget: float = 1e-3, diagonal: float = _DIAGONAL
) -> Hyperparameters:
    """Start from a cube whose `diagonal` is so many length scales, with little noise."""
    straightening = np.array([axis.straightening for axis in sites.axes if axis.scale is not None])
    rates = np.full(len(sites.axes), diagonal / np.sqrt(len(sites.axes)))
    parts = [
        Warping(np.zeros(2)),
        Bends(straightening / 2, straightening),
        Lengths(np.log(np.r_[nugget, rates])),
        Smoothness(np.zeros(1)),
    ]
    if sites.clusters is not None:
        parts.append(ScenarioDistance(np.log([0.1])))
    start = Hyperparameters(tuple(parts), warp)
    if sites.rows.noise_std is None:
        return start
    # A search that must also find σ² takes the noise for signal, so one without it goes first.
    blind = mode(start, sites, _FURTHER_STEPS)
    return blind.hyper.plus(Variance(np.log([blind.variance])))


def _on_best_scale(sites: Sites, runs: Runs) -> Kriging:
    """A strong warp is checked against a logarithm, and in the units of y against none.

    The likelihood is drawn to a warp that spreads out a cluster of small responses, whatever
    that does to the large ones. A logarithm can explode beyond the runs, so it must be precise.
    """
    start, y = first_guess(sites, ResponseWarp.standardising(runs)), runs.y
    best = mode(start, sites)
    at_least, at_greatest = best.warp.log_slope(np.array([y.min(), y.max()]))
    if abs(at_least - at_greatest) < STRONG_WARP:
        return best
    is_concave = np.sign(y[0]) * (at_least - at_greatest) > 0 and (y.min() > 0 or y.max() < 0)
    if is_concave and np.abs(y).max() > _DECADES * np.abs(y).min():
        other = mode(first_guess(sites, LogWarp.standardising(runs)), sites)
        if other.cost < best.cost and _error_in_t(other) < _PRECISE:
            return other
    if held_out_error(best) < _PRECISE:
        return best
    other = mode(replace(start, parts=start.parts[1:]), sites)
    return other if held_out_error(other) < _CLEARLY * held_out_error(best) else best


def _afresh(last: Kriging, diagonal: float = _DIAGONAL) -> Hyperparameters:
    """Reset the plain parts. They were bent to follow what a ripple, or more runs, will explain."""
    guess = first_guess(last.sites, last.hyper.warp, diagonal=diagonal)
    fresh = {type(each): each for each in guess.parts}
    return replace(last.hyper, parts=tuple(fresh.get(type(p), p) for p in last.hyper.parts))


def _with_ripples(best: Kriging) -> Kriging:
    for _ in range(_MOST_CLUES):
        part = clues.ripple(best)
        if part is None:
            break
        trial = mode(_afresh(best).plus(part), best.sites)
        if trial.cost > best.cost - _PRICE:
            break
        best = trial
    return best


def with_jumps(best: Kriging, runs: Runs) -> Kriging | None:
    """Return a start for sampling, if a jump pays its price.

    The mode is no candidate: its boundary parts every run exactly, and no held-out error shows
    what that is worth. It starts afresh and with no warp, which had been bent to follow the jump.
    """
    sites, warp = best.sites, ResponseWarp.standardising(runs)
    jumps: list[Part] = []
    while len(jumps) < _MOST_CLUES and clues.has_crowded_errors(best):
        start = first_guess(sites, warp, nugget=_STIFF_NUGGET)
        part = clues.jump(Kriging(start.plus(*jumps), sites))
        if part is None:
            break
        trial = mode(replace(start, parts=start.parts[1:]).plus(*jumps, part), sites)
        if trial.cost > best.cost - _PRICE - len(part.values):
            break
        best, jumps = trial, [each for each in trial.hyper.parts if type(each) is type(part)]
    return best if jumps else None


def _count_parameters(kriging: Kriging) -> float:
    """Count the warp's, the noise's, and an input's in so far as the input matters.

    It may matter only through a direction, which is the last coordinate.
    """
    points, hyper, slopes = kriging.sites.points, kriging.hyper, kriging.steepness()
    for direction in (part.values for part in hyper.parts if isinstance(part, Direction)):
        slopes[:, : len(direction)] += np.outer(slopes[:, -1], direction)
    effects = np.mean(slopes**2, axis=0) * kriging.embedding.z.var(axis=0)
    effects = np.bincount(points.owners, effects[: len(points.owners)])
    error = _error_in_t(kriging)
    activity = effects / (effects + _ROWS_TO_MATTER * error / len(kriging.t) + 1e-300)
    share = len(hyper.point) / (4 + len(effects) + len(points.numeric))
    return float(
        2 + _COUNT * share * (activity.sum() + activity[points.owners[points.numeric]].sum())
    )


def enriched(plain: Kriging, start: Hyperparameters | None = None) -> Hyperparameters:
    """The new parts start near doing nothing."""
    points, parts = plain.sites.points, list((start or plain.hyper).parts)
    n_columns, n_numeric = len(points.owners), len(points.numeric)
    small = min(float(plain.embedding.log_noise[0]) + 4, -4.0)
    if n_numeric:
        stretch = next(k for k, part in enumerate(parts) if isinstance(part, Lengths))
        parts.insert(stretch, Wiggles(np.zeros(len(SINE_ORDERS) * n_numeric)))
        parts.append(Additive(np.array([small, 0.3])))
    parts += [Amplitude(np.zeros(n_columns)), VaryingNoise(np.zeros(n_columns))]
    return Hyperparameters((*parts, Roughness(np.array([small - 3]))), plain.hyper.warp)


def _reweighted(errors: list[HeldOut], log_densities: Array, rows: Runs) -> HeldOut:
    """Return the mixture's errors, as if the hyperparameters had not seen each row.

    That weighs each draw by the inverse of its density at the row (Gelfand, 1996).
    """
    by_unit = np.array([np.bincount(rows.units, each) for each in log_densities])
    weights = softmax(-by_unit, axis=0)[:, rows.units]
    residuals = np.array([each.residuals for each in errors])
    variances = np.mean([each.variances for each in errors], axis=0) + residuals.var(axis=0)
    noises = np.mean([each.noises for each in errors], axis=0)
    honest, plain = np.sum(weights * residuals, axis=0), residuals.mean(axis=0)
    flattery = float(max(rows.weight @ honest**2 / (rows.weight @ plain**2 + 1e-300), 1.0))
    n = EVIDENCE_ROWS
    return HeldOut(honest[:n], variances[:n], noises[:n], flattery)
