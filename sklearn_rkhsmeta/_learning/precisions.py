"""How precise each run is: what its weight says of that, and what its missing cells take away.

Both are judged by the plain dense process on a few of the runs.
"""

from dataclasses import replace

import numpy as np

from .._inputs.runs import Runs
from .._typing import Array
from .candidates import DENSE_INPUTS, DENSE_ROWS
from .dense.axes import Axis, UnitRows
from .dense.inference import mode
from .dense.kriging import Kriging
from .dense.recipe import first_guess
from .dense.sites import Sites
from .library import KernelLibrary
from .priors import WEIGHT_POWERS
from .warps import ResponseWarp

_PILOT_SITES, _PROBES = 200, 256


def with_tempered_weights(library: KernelLibrary, runs: Runs) -> Runs:
    """Raise the weights w to the power κ of most likelihood, if the noise has the variance 1 / w^κ.

    A weight may be a precision, with κ = 1, or say only how much a row matters, with κ = 0.
    """
    if np.ptp(runs.weight) <= 1e-9 * runs.weight.max() or not _has_pilot(library, runs):
        return runs
    tried = [replace(runs, weight=runs.weight**k / np.sum(runs.weight**k)) for k in WEIGHT_POWERS]
    warp = ResponseWarp.standardising(tried[0])
    costs = [_pilot(library, each, warp).cost for each in tried]
    return tried[np.argmin(np.add(costs, list(WEIGHT_POWERS.values())))]


def with_gap_errors(library: KernelLibrary, runs: Runs) -> Runs:
    """Give each incomplete row a known error: it reads the mean over its missing inputs.

    An input adds the variance of the terms that hold it, or more if the rows that lack it stray
    further, as they do when being missing has an effect.
    """
    gaps = np.isnan(runs.X) & np.isin(np.arange(runs.X.shape[1]), library.varying)
    if not gaps.any() or not _has_pilot(library, runs):
        return runs
    known = runs.take(complete_rows(runs))
    known = known if known.spread > 0 else runs
    pilot = _pilot(library, known, ResponseWarp.standardising(known))

    def mean(X: Array) -> Array:
        return pilot.at(UnitRows.of(pilot.sites.axes, X)).y_mean

    rng, variances = np.random.default_rng(0), np.zeros(gaps.shape[1])
    first, second = library.inputs.draw(_PROBES, rng), library.inputs.draw(_PROBES, rng)
    at_first, seen = mean(first), pilot.sites.rows
    error = seen.weight @ (seen.y - pilot.leave_one_out().y_mean) ** 2
    for a in np.flatnonzero(gaps.any(axis=0)):
        moved = np.where(np.arange(gaps.shape[1]) == a, rng.permutation(second), first)
        rows = np.flatnonzero(gaps[:, a])[:_PROBES]
        strays = ((runs.y[rows] - mean(runs.X[rows])) ** 2 - error) / gaps[rows].sum(axis=1)
        variances[a] = max(np.mean((mean(moved) - at_first) ** 2) / 2, strays.mean())
    given = 0.0 if runs.noise_std is None else runs.noise_std**2
    return replace(runs, noise_std=np.sqrt(given + gaps @ np.minimum(variances, runs.spread**2)))


def complete_rows(runs: Runs) -> Array:
    """Return the rows with no missing input, or all the rows if those are too few to go by."""
    complete = np.flatnonzero(~np.isnan(runs.X).any(axis=1))
    return complete if 4 * len(complete) > max(len(runs), 40) else np.arange(len(runs))


def _has_pilot(library: KernelLibrary, runs: Runs) -> bool:
    return 0 < len(library.varying) <= DENSE_INPUTS and len(runs) >= DENSE_ROWS and runs.spread > 0


def _pilot(library: KernelLibrary, runs: Runs, warp: ResponseWarp) -> Kriging:
    sites = Sites.of([Axis.of(a, library, runs) for a in library.varying], runs, _PILOT_SITES)
    return mode(first_guess(sites, warp), sites)
