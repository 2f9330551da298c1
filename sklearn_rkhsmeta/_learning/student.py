"""Student's t noise, as a normal noise whose variance differs from row to row (Lange et al., 1989).

With ν degrees of freedom and the scale s, a reading that is r from the function has the variance
(ν s² + r²) / (ν + 1), given r. Its second part is a known error of that row, which every candidate
and every score already allows for.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from .._inputs.runs import Runs, are_among
from .._inputs.study import Study
from .._typing import Array
from .candidates import DENSE_INPUTS, DENSE_ROWS
from .dense.process import DenseProcess
from .dense.recipe import plain_process
from .library import KernelLibrary
from .warps import UNBOUNDED

_FREEDOMS = np.array([1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0])
_N_ROUNDS, _SCALE_STEPS = 4, 30
#: The first round knows of no errors, and has this share of the responses on each side brought in.
_TRIMMED = 0.05
#: A reading is brought to within this many scales of the function. That hardly changes its pull on
#: the fit, and keeps the range of the response, and the mean variance of the noise, finite.
_FARTHEST = 12.0
#: A reading is wild beyond this many scales, as one in a hundred is with three degrees of freedom.
_WILD = 6.0


def with_student_noise(study: Study) -> Study:
    """Alternate between the plain dense process and the variances that its held-out errors give."""
    given, library = study.runs, KernelLibrary(study)
    if not 0 < len(library.varying) <= DENSE_INPUTS or len(given) < DENSE_ROWS:
        raise ValueError(
            f"noise_distribution='student' needs {DENSE_ROWS} rows or more, and 1 to "
            f"{DENSE_INPUTS} inputs that vary. There are {len(given):,} and "
            f"{len(library.varying):,}."
        )
    low, high = np.quantile(given.y, [_TRIMMED, 1 - _TRIMMED])
    runs = replace(given, y=given.y.clip(*(low, high) if low < high else UNBOUNDED))
    is_wild = None
    for _ in range(_N_ROUNDS if runs.spread > 0 else 0):
        rows, places = runs.shuffled(study.seed)
        means, variances = _held_out(library, rows)
        runs, is_wild = _reweighed(given, means[places], variances[places])
    return replace(study, runs=runs, is_wild=is_wild)


def without_wild_values(study: Study, held_out: Runs) -> Runs:
    """Bring the wild readings of a validation set in, as those of the `study` were.

    Their scale is that of the set's own errors if it is larger, so a poor model still scores low.
    """
    if study.runs.spread == 0:
        return held_out
    pilot = plain_process(KernelLibrary(study), study.runs.shuffled(study.seed)[0], UNBOUNDED)
    found = DenseProcess.of([pilot]).moments(held_out.X)
    errors = held_out.y - found.mean
    scale = _fitted_law(errors, held_out.weight)[1] if errors.any() else 0.0
    reach = _FARTHEST * np.sqrt(scale**2 + found.total)
    return replace(held_out, y=held_out.y - errors + errors.clip(-reach, reach))


def _held_out(library: KernelLibrary, rows: Runs) -> tuple[Array, Array]:
    """Return each row's prediction from the others, and the function's variance about it."""
    pilot = plain_process(library, rows, UNBOUNDED)
    normal, left_out = DenseProcess.of([pilot]).normals(rows.X, True)[0], pilot.leave_one_out()
    seen = pilot.sites.rows
    own = np.flatnonzero(are_among(np.c_[rows.X, rows.y], np.c_[seen.X, seen.y]))[: len(seen)]
    normal.mean[own] = left_out.mean
    normal.variance[own] = left_out.noise + left_out.variance - pilot.variance * pilot.noises
    return normal.y_mean, np.maximum(normal.in_y.variance, 0.0)


def _reweighed(runs: Runs, means: Array, variances: Array) -> tuple[Runs, Array | None]:
    """The function has these `means` and `variances` without each row. Also mark the wild rows.

    An error is shared between the function and the noise in proportion to their variances, so a
    reading is not taken for wild merely because it lies far from the others.
    """
    errors = runs.y - means
    if not errors.any():
        return runs, None
    freedom, scale = _fitted_law(errors, runs.weight)
    reach = _FARTHEST * np.sqrt(scale**2 + variances)
    y = np.where(abs(errors) > reach, means + errors.clip(-reach, reach), runs.y)
    errors = errors.clip(-reach, reach)
    given, own = 0.0 if runs.noise_std is None else runs.noise_std**2, np.zeros(len(y))
    for _ in range(_SCALE_STEPS):
        noise = own + freedom * scale**2 / (freedom + 1)
        share = noise / (noise + variances + given)
        own = (share * errors) ** 2 / (freedom + 1)
    return replace(runs, y=y, noise_std=np.sqrt(own + given)), abs(
        errors
    ) > reach * _WILD / _FARTHEST


def _fitted_law(errors: Array, weight: Array) -> tuple[float, float]:
    """Return the ν and the s of most likelihood. No s is far below the errors that are not zero."""
    least = 0.1 * np.quantile(abs(errors[errors != 0]), 0.25)
    freedoms, scales = _FREEDOMS[:, None], np.full((len(_FREEDOMS), 1), 10 * least)
    for _ in range(_SCALE_STEPS):
        squares = (freedoms + 1) * errors**2 / (freedoms + (errors / scales) ** 2)
        scales = np.maximum(np.sqrt(squares @ weight), least)[:, None]
    best = int(np.argmax(stats.t.logpdf(errors, freedoms, scale=scales) @ weight))
    return float(_FREEDOMS[best]), float(scales[best, 0])
