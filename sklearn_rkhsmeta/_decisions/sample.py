"""One weighted sample of the outputs, under the model and under draws from its posterior."""

from dataclasses import dataclass

import numpy as np

from .._limits import check_memory
from .._sensitivity.draws import HiddenStructure
from .._typing import Array
from .event import Evidence
from .importance import SamplingLaw, law_of_tails
from .noise import noise_factors, skewed_noise
from .observed_laws import tilted_weights
from .surrogate import GUIDING_OUTPUTS, Surrogate, evenly_spaced

#: The sample reaches into both tails of each output, to a probability of 10 to minus this power.
N_DECADES = 6
#: It is made of this many independent blocks, whose disagreement shows the sampling error.
N_BLOCKS = 8
#: The numbers of rows and of draws are the first of these that keep within so many numbers.
_SIZES = ((8192, 200), (8192, 100), (4096, 100), (2048, 100), (1024, 100), (1024, 40))
_PREFERRED_FLOATS = 2**25
#: One output needs only this many rows, since they are stratified.
_STRATIFIED_ROWS = 4096
#: A stratum has at most this many rows, with at most this many values of inputs in all.
_STRATUM_ROWS, _STRATUM_VALUES = 32, 640
#: The terms of a named kernel may be sums over all the runs, so its strata are smaller.
_NAMED_KERNEL_ROWS = 8
#: At least this many draws lie beyond the ends of an interval.
_DRAWS_OUTSIDE = 4
#: Noise with under this share of the function's spread is taken as normal. To find its skew would
#: double the time.
_SLIGHT_NOISE = 0.05


@dataclass(frozen=True, eq=False)
class OutputSample:
    """At rows with these `weights`, the model has `values`, shape (n_outputs, n_rows).

    The `draws` have shape (n_outputs, n_draws, n_rows), and their own `draw_weights`. A model with
    no posterior has none. All keep within the outputs' `bounds`. Intervals grow by the `widenings`.
    """

    weights: Array
    values: Array
    draw_weights: Array
    draws: Array
    bounds: Array
    widenings: Array
    evidence: Evidence


def sample_outputs(
    surrogate: Surrogate, noise: bool, level: float, rng: np.random.Generator
) -> OutputSample:
    """The `noise` is one more input, the first coordinate of each point."""
    n_rows, n_draws = _sizes(surrogate, level)
    usual = surrogate.noise_std(surrogate.inputs.draw(64, rng)).mean(axis=0) if noise else None
    law = _sampling_law(surrogate, usual, rng)
    blocks = [_block(surrogate, law, usual, n_rows // N_BLOCKS, rng) for _ in range(N_BLOCKS)]
    z, weights = map(np.concatenate, zip(*blocks, strict=True))
    X, weights = surrogate.rows(z[:, int(noise) :]), weights / N_BLOCKS
    values = surrogate.predict(X)
    draws = np.empty((len(surrogate.names), n_draws, n_rows))
    if n_draws:
        sampler = surrogate.fitted.sampler(n_draws, rng)
        for rows in surrogate.chunks(n_rows, n_draws):
            draws[..., rows] = sampler(X[rows]).reshape(-1, *draws.shape[:2]).transpose(1, 2, 0)
    if noise:
        _add_noise(surrogate, X, z[:, 0], weights, values, draws, rng)
    elif surrogate.has_noise:
        _add_hidden(surrogate, draws, rng)
    return OutputSample(
        weights=weights,
        values=values.T.copy(),
        draw_weights=tilted_weights(surrogate, z[:, int(noise) :], weights, n_draws, rng),
        draws=draws,
        bounds=surrogate.bounds,
        widenings=surrogate.widenings,
        evidence=Evidence.of(surrogate, X),
    )


def _sizes(surrogate: Surrogate, level: float) -> tuple[int, int]:
    n_outputs = len(surrogate.names)
    affordable = (size for size in _SIZES if n_outputs * size[0] * size[1] <= _PREFERRED_FLOATS)
    n_rows, n_draws = next(affordable, _SIZES[-1])
    n_rows = min(n_rows, _STRATIFIED_ROWS) if _stratum_size(surrogate) > 1 else n_rows
    n_draws = max(n_draws, round(_DRAWS_OUTSIDE / (1 - level))) if surrogate.has_posterior else 0
    check_memory(
        n_rows * (n_outputs * (n_draws + 8) + 3 * n_draws + 4 * len(surrogate.inputs)),
        f"The law of {n_outputs:,} output(s) of {len(surrogate.inputs):,} inputs, at "
        f"confidence_level={level:.12g},",
        "Lower the level, or fit a model to fewer outputs or inputs.",
    )
    return n_rows, n_draws


def _stratum_size(surrogate: Surrogate) -> int:
    if len(surrogate.names) > 1 or surrogate.is_mixture:
        return 1
    size = _STRATUM_ROWS if surrogate.has_posterior else _NAMED_KERNEL_ROWS
    return max(min(size, _STRATUM_VALUES // len(surrogate.inputs)), 1)


def _sampling_law(
    surrogate: Surrogate, usual_noise: Array | None, rng: np.random.Generator
) -> SamplingLaw:
    outputs, noise = evenly_spaced(len(surrogate.names), GUIDING_OUTPUTS), usual_noise is not None

    def both_tails(z: Array) -> Array:
        X = surrogate.rows(z[:, int(noise) :])
        y = surrogate.predict(X, outputs)
        if usual_noise is not None:  # The noise of a mixture costs more than its predictions.
            std = usual_noise[outputs] if surrogate.is_mixture else surrogate.noise_std(X, outputs)
            y += std * z[:, :1]
        return np.hstack([y, -y])

    return law_of_tails(both_tails, surrogate.space(noise), N_DECADES, rng)


def _block(
    surrogate: Surrogate,
    law: SamplingLaw,
    usual_noise: Array | None,
    n_rows: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return points and their weights, stratified by the output if there is only one.

    The model's terms alone cost far less than a draw. So many more points are sorted by them, and
    of each few neighbours one is chosen to stand for all. That leaves the sample unbiased.
    """
    size = _stratum_size(surrogate)
    if size == 1:
        z = law.draw(n_rows, rng)
        return z, law.weights(z)
    z = law.draw(n_rows * size, rng)
    X = surrogate.rows(z[:, -len(surrogate.inputs) :])
    rough = surrogate.fits[0].expansion.without_remainders().predict(X)[:, 0]
    if usual_noise is not None:
        rough += usual_noise * z[:, 0]
    strata = np.argsort(rough, kind="stable").reshape(n_rows, size)
    cumulative = np.cumsum(law.weights(z)[strata], axis=1)
    chosen = np.sum(cumulative < rng.random((n_rows, 1)) * cumulative[:, -1:], axis=1)
    return z[strata[np.arange(n_rows), chosen]], cumulative[:, -1]


def _add_hidden(surrogate: Surrogate, draws: Array, rng: np.random.Generator) -> None:
    """Add a term that the fit missed to each draw, in place. It is unrelated to those it found."""
    shares = HiddenStructure.drawn(np.ones(1), draws.shape[1], rng).shares
    terms = np.sqrt(shares)[:, None] * rng.standard_normal(draws.shape[1:])
    for j, (size, bounds) in enumerate(zip(surrogate.unexplained, surrogate.bounds.T, strict=True)):
        draws[j] = np.clip(draws[j] + np.sqrt(size) * terms, *bounds)


def _add_noise(
    surrogate: Surrogate,
    X: Array,
    scores: Array,
    weights: Array,
    values: Array,
    draws: Array,
    rng: np.random.Generator,
) -> None:
    """Add the noise at these normal `scores` to the `values` and the `draws`, in place."""
    stds, variances = surrogate.noise_std(X), weights @ (values - weights @ values) ** 2
    if surrogate.is_mixture or not np.any(weights @ stds**2 > _SLIGHT_NOISE**2 * variances):
        noise = stds * scores[:, None]
    else:
        doubts = [np.mean((own - y) ** 2, axis=0) for own, y in zip(draws, values.T, strict=True)]
        noise = skewed_noise(surrogate, X, values, stds, np.transpose(doubts), scores)
    factors = noise_factors(surrogate, draws.shape[1], rng)
    for j, (low, high) in enumerate(surrogate.bounds.T):
        values[:, j] = np.clip(values[:, j] + noise[:, j], low, high)
        draws[j] = np.clip(draws[j] + np.outer(factors[j], noise[:, j]), low, high)
