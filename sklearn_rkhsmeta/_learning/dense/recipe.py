"""Fitting the dense process: the plain parts at their mode, and all the parts by sampling."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..._inputs.runs import Runs
from ..._typing import Array
from ..cross_validation import mean_square_error
from ..library import KernelLibrary
from ..priors import STEP
from ..warps import STRONG_WARP, UNBOUNDED, LogWarp, ResponseWarp, Warp
from .axes import Axis
from .censoring import settled
from .inference import MAX_STEPS, chain, mode
from .kriging import Kriging
from .parts import (
    Bends,
    ClusterDistance,
    ClusterVariance,
    Direction,
    Hyperparameters,
    Lengths,
    Smoothness,
    Variance,
    Warping,
)
from .periodogram import ripple
from .process import DenseProcess
from .rich_parts import Additive, Amplitude, Roughness, Step, VaryingNoise
from .sites import Sites

#: The hyperparameters are fitted to this many leading sites: a step costs their cube.
PILOT_SITES = 500
#: The chain takes between these numbers of steps as the sites grow between those. The more the
#: sites, the nearer the draws are to the mode.
_STEPS, _SITES = (150, 70), (120, 420)
#: This many draws are kept, evenly over the last three quarters of the chain.
_N_DRAWS = 10
#: A search that goes on from a mode takes this many steps.
_FURTHER_STEPS = 30
#: On a fold, a search from the mode takes this many steps, and this slice of the chain is kept.
#: Longer runs change the cross-validated errors by a few percent.
FOLD_STEPS, FOLD_CHAIN = 7, (6, 14, 7)
#: A fold's own search for the rich parts takes this many steps.
_RICH_FOLD_STEPS = 15
#: With fewer sites an input than this, a direction can fit the rows held out as well as the others,
#: and no few steps would undo that. A fold then finds its own.
_SITES_A_LOADING = 3
#: A draw is dropped if its leave-one-out error is this many times the median of the draws'.
_DIVERGED = 3.0
#: A strong warp gives way to none if that leaves this share of its error.
_CLEARLY = 0.75
#: A logarithm is tried if the responses have one sign and span this ratio.
_DECADES = 8.0
#: A fit is precise if it leaves this share of the variance.
_PRECISE = 0.01
#: What a ripple or a second start must add to the log density, for having been picked.
_PRICE, _MOST_RIPPLES = 8.0, 2
#: The cube's diagonal is at first two length scales, and in a second start this many for each of
#: the sites that a grid would have along it.
_DIAGONAL, _LENGTHS_A_SPACING = 2.0, 3.0


@dataclass(frozen=True, eq=False)
class Mode:
    """The hyperparameters of most posterior density."""

    axes: tuple[Axis, ...]
    hyper: Hyperparameters

    @classmethod
    def of(cls, pilot: Kriging) -> "Mode":
        return cls(tuple(pilot.sites.axes), pilot.hyper)

    def process(self, runs: Runs) -> DenseProcess:
        return DenseProcess(self.axes, (self.hyper,), (), runs).given(runs)

    def refit(self, runs: Runs, fold: int) -> DenseProcess:
        sites = _fold_sites(self.axes, runs, self.hyper.warp)
        others = tuple(part for part in self.hyper.parts if not isinstance(part, Direction))
        if others == self.hyper.parts or len(sites) > _SITES_A_LOADING * len(self.axes):
            found = mode(self.hyper, sites, FOLD_STEPS)
        else:
            found = with_direction(mode(replace(self.hyper, parts=others), sites, _FURTHER_STEPS))
        return replace(self, hyper=found.hyper).process(runs)


@dataclass(frozen=True, eq=False)
class RichMode:
    """Of more sites than the pilot's, the mode of all the parts stands in for their draws.

    So many parts remember the rows that they were fitted to, through any number of further steps.
    A fold therefore goes on from the `plain` mode, and finds the other parts for itself.
    """

    plain: Kriging

    def process(self, runs: Runs) -> DenseProcess:
        return Mode.of(_rich_mode(self.plain, MAX_STEPS)).process(runs)

    def refit(self, runs: Runs, fold: int) -> DenseProcess:
        sites = _fold_sites(tuple(self.plain.sites.axes), runs, self.plain.hyper.warp)
        plain = mode(self.plain.hyper, sites, FOLD_STEPS)
        return Mode.of(_rich_mode(plain, _RICH_FOLD_STEPS)).process(runs)


@dataclass(frozen=True, eq=False)
class RichDraws:
    """The `process` with draws of all the parts, and the `squares` that scaled their chain."""

    process: DenseProcess
    squares: Array
    seed: int

    @classmethod
    def of(cls, pilot: Kriging, seed: int, effort: float) -> "RichDraws":
        sites, n_steps = pilot.sites, int(effort * np.interp(len(pilot.sites), _SITES, _STEPS))
        steps = chain(Kriging(enriched(pilot), sites, pilot.excess), np.random.default_rng(seed))
        places = np.linspace(n_steps // 4, n_steps - 1, round(effort * _N_DRAWS)).round()
        kept = [step for k, step in enumerate(islice(steps, n_steps)) if k in places]
        states = [Kriging(step.state.hyper, sites, step.state.excess) for step in kept]
        errors = np.array([leave_one_out_error(state) for state in states])
        sound = np.flatnonzero(errors <= _DIVERGED * np.median(errors))
        return cls(DenseProcess.of([states[k] for k in sound]), kept[-1].squares, seed)

    def refit(self, runs: Runs, fold: int) -> DenseProcess:
        """Run the chain on from one of the draws, until it has forgotten the rows held out."""
        draws, sites = self.process.draws, Sites.of(self.process.axes, runs, PILOT_SITES)
        draw = draws[(2 * fold + 1) % len(draws)]
        start = settled(
            Kriging(replace(draw, parts=tuple(p.loosened() for p in draw.parts)), sites)
        )
        steps = chain(start, np.random.default_rng([self.seed, fold]), self.squares)
        kept = islice(steps, *FOLD_CHAIN)
        return DenseProcess.of([Kriging(s.state.hyper, sites, s.state.excess) for s in kept])


def plain_process(
    library: KernelLibrary, runs: Runs, bounds: tuple[float, float], n_sites: int = PILOT_SITES
) -> Kriging:
    """Fit the response as it is, and as censored at any `bounds`. Leave-one-out errors choose."""
    axes = tuple(Axis.of(a, library, runs) for a in library.varying)
    sites = Sites.of(axes, runs, n_sites)
    best = _with_ripples(_on_best_scale(sites, runs))
    inside = np.flatnonzero((bounds[0] < runs.y) & (runs.y < bounds[1]))
    if len(inside) < len(runs):
        warp = replace(ResponseWarp.standardising(runs), bounds=bounds)
        within = Sites.of(axes, runs.take(inside), n_sites)
        hyper = mode(first_guess(within, warp), within).hyper
        best = min(best, settled(Kriging(hyper, sites)), key=leave_one_out_error)
    return best


def on_more_sites(plain: Kriging, runs: Runs) -> Kriging:
    """Fit the parts that few sites chose to the whole pilot."""
    start = Kriging(plain.hyper, Sites.of(plain.sites.axes, runs, PILOT_SITES))
    best = _further(_afresh(plain), start, MAX_STEPS)
    return _with_ripples(best) if best.warp.bounds == UNBOUNDED else best


def from_short_lengths(plain: Kriging) -> Kriging:
    """Start again from lengths near the sites' spacing, and keep that mode if it is far likelier.

    From lengths that are too long for a wave, the search takes it for noise and never returns.
    """
    if _error_in_t(plain) < _PRECISE:
        return plain
    n_axes = max(len(plain.sites.axes), 2)  # On a line, the spacing is too short a length.
    start = _afresh(plain, diagonal=_LENGTHS_A_SPACING * len(plain.sites) ** (1 / n_axes))
    wavy = _further(start, plain, MAX_STEPS)
    return wavy if wavy.cost < plain.cost - _PRICE else plain


def with_varying_noise(plain: Kriging) -> Kriging | None:
    """Start again with a noise that depends on the inputs. Return None unless it is far likelier.

    Many outputs show such a noise so clearly that short length scales would otherwise imitate it.
    """
    if _error_in_t(plain) < _PRECISE:
        return None
    part = VaryingNoise(np.zeros(len(plain.sites.points.owners)))
    varying = _further(_afresh(plain).plus(part), plain, MAX_STEPS)
    return varying if varying.cost < plain.cost - _PRICE else None


def _rich_mode(plain: Kriging, n_steps: int) -> Kriging:
    start = plain.hyper if len(plain.sites.axes) == 1 else plain.hyper.plus(_steepest(plain))
    return _further(enriched(plain, start), plain, n_steps)


def with_direction(plain: Kriging) -> Kriging:
    """Fit again with one more coordinate, which starts along the mean's steepest direction."""
    return _further(plain.hyper.plus(_steepest(plain)), plain)


def _steepest(plain: Kriging) -> Direction:
    """Return the direction in which the mean changes most, across those that it has already."""
    own = plain.steepness()[:, : len(plain.sites.points.owners)]
    if known := [part.values for part in plain.hyper.parts if isinstance(part, Direction)]:
        basis = np.linalg.qr(np.transpose(known))[0]
        own = own - own @ basis @ basis.T
    return Direction(np.linalg.svd(own, full_matrices=False)[2][0])


def _further(hyper: Hyperparameters, last: Kriging, n_steps: int = _FURTHER_STEPS) -> Kriging:
    sites = _uncensored(last.sites, last.warp)
    found = mode(hyper, sites, n_steps)
    return found if sites is last.sites else settled(Kriging(found.hyper, last.sites))


def _fold_sites(axes: tuple[Axis, ...], runs: Runs, warp: Warp) -> Sites:
    return _uncensored(Sites.of(axes, runs, PILOT_SITES * 4 // 5), warp)


def _uncensored(sites: Sites, warp: Warp) -> Sites:
    """A mode leaves out the censored runs, since it would overfit their latent values."""
    inside = np.flatnonzero(warp.sides(sites.rows.y) == 0)
    if len(inside) in (0, len(sites.rows)):
        return sites
    return Sites.of(sites.axes, sites.rows.take(inside))


def leave_one_out_error(kriging: Kriging) -> float:
    """Return it as a share of the variance of y. It steers a search, and is too low for a score."""
    with np.errstate(over="ignore", invalid="ignore"):
        return mean_square_error(kriging.sites.rows.by_precision, kriging.leave_one_out().y_mean)


def _error_in_t(kriging: Kriging) -> float:
    """The warped response has a variance near 1, and so have pooled ones in sum."""
    return float(np.mean((kriging.t - kriging.leave_one_out().mean) ** 2, axis=-1).sum())


def first_guess(sites: Sites, warp: Warp, diagonal: float = _DIAGONAL) -> Hyperparameters:
    """Start from a cube whose `diagonal` is so many length scales, with little noise."""
    straightening = np.array([axis.straightening for axis in sites.axes if axis.is_line])
    rates = np.full(len(sites.axes), diagonal / np.sqrt(len(sites.axes)))
    parts = [
        Warping(np.zeros(2)),
        Bends(straightening / 2, straightening),
        Lengths(np.log(np.r_[1e-3, rates])),
        Smoothness(np.zeros(1)),
    ]
    if sites.clusters is not None:
        parts += [ClusterDistance(np.log([0.1])), ClusterVariance(np.log([0.1]))]
    start = Hyperparameters(tuple(parts), warp)
    if sites.rows.noise_std is None:
        return start
    # A search that must also find σ² takes the noise for signal, so one without it goes first.
    rows = sites.rows.by_precision
    blind = mode(start, replace(sites, rows=rows), _FURTHER_STEPS)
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
    if leave_one_out_error(best) < _PRECISE:
        return best
    other = mode(replace(start, parts=start.parts[1:]), sites)
    return other if leave_one_out_error(other) < _CLEARLY * leave_one_out_error(best) else best


def _afresh(last: Kriging, diagonal: float = _DIAGONAL) -> Hyperparameters:
    """Reset the plain parts. They were bent to follow what a ripple, or more runs, will explain."""
    guess = first_guess(last.sites, last.hyper.warp, diagonal=diagonal)
    fresh = {type(each): each for each in guess.parts}
    return replace(last.hyper, parts=tuple(fresh.get(type(p), p) for p in last.hyper.parts))


def _with_ripples(best: Kriging) -> Kriging:
    for _ in range(_MOST_RIPPLES):
        part = ripple(best)
        if part is None:
            break
        trial = mode(_afresh(best).plus(part), best.sites)
        if trial.cost > best.cost - _PRICE:
            break
        best = trial
    return best


def enriched(plain: Kriging, start: Hyperparameters | None = None) -> Hyperparameters:
    """The new parts start near doing nothing."""
    points, parts = plain.sites.points, list((start or plain.hyper).parts)
    small = min(float(plain.embedding.log_noise[0]) + 4, -4.0)
    if len(points.numeric):
        parts.append(Additive(np.array([small, 0.3])))
    parts += [_step(plain, start or plain.hyper), Amplitude(np.zeros(len(points.owners)))]
    return Hyperparameters((*parts, Roughness(np.array([small - 3]))), plain.hyper.warp)


def _step(plain: Kriging, hyper: Hyperparameters) -> Step:
    """It lies across the last coordinate, which is any direction, where the errors are largest."""
    z = hyper.embed(plain.sites.points)[0].z
    centre, spread = float(z[:, -1].mean()), float(z[:, -1].std()) or 1.0
    misfits = np.sum(np.atleast_2d(plain.weights) ** 2, axis=0) + 1e-300
    place = np.average(z[:, -1] - centre, weights=misfits) / spread
    return Step(np.r_[STEP.centre[:2], place], z.shape[1] - 1, centre, spread)
