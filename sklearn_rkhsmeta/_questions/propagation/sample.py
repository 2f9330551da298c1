"""One weighted sample of the outputs, under the model and under draws from its posterior."""

from dataclasses import dataclass

import numpy as np

from ..._emulator.outputs import OutputSpace
from ..._limits import check_memory
from ..._linalg import evenly_spaced
from ..._typing import Array
from ..sampling.event import Support
from ..sampling.importance import N_DECADES, SamplingLaw, law_of_tails
from ..sampling.under_law import GUIDING_OUTPUTS, UnderLaw
from .observed_laws import tilted_weights

#: The sample is made of this many independent blocks, whose disagreement shows the sampling error.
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


@dataclass(frozen=True, eq=False)
class OutputSample:
    """At rows with these `weights`, the model has `values`, shape (n_outputs, n_rows).

    The `draws` have shape (n_outputs, n_draws, n_rows), and their own `draw_weights`. A model with
    no posterior has none. With `noise`, all outputs have it at the same normal score, so that the
    tail of each is sampled. Adding the `joint` shifts gives it its true correlations.
    """

    weights: Array
    values: Array
    draw_weights: Array
    draws: Array
    noise: bool
    joint: Array
    support: Support

    @property
    def outputs(self) -> OutputSpace:
        return self.support.outputs


def sample_outputs(
    under: UnderLaw, noise: bool, level: float, rng: np.random.Generator
) -> OutputSample:
    """The `noise` is one more input, the first coordinate of each point."""
    emulator, (n_rows, n_draws) = under.emulator, _sizes(under, level)
    usual = np.sqrt(emulator.noise(under.inputs.draw(64, rng))).mean(axis=0) if noise else None
    law = _sampling_law(under, usual, rng)
    blocks = [_block(under, law, usual, n_rows // N_BLOCKS, rng) for _ in range(N_BLOCKS)]
    z, weights = map(np.concatenate, zip(*blocks, strict=True))
    X, weights = under.rows(z[:, int(noise) :]), weights / N_BLOCKS
    values = emulator.mean(X)
    draws, joint = np.empty((values.shape[1], n_draws, n_rows)), np.zeros((values.shape[1], 1))
    if n_draws:
        functions = emulator.draws(n_draws, rng)
        for rows in emulator.chunks(n_rows, n_draws):
            scores = z[rows, :1, None] if noise else None
            draws[..., rows] = functions(X[rows], scores).transpose(1, 2, 0)
    if noise:
        mean = values
        values = emulator.observation(X, values, np.broadcast_to(z[:, :1], values.shape))
        if values.shape[1] > 1:
            scores = emulator.noise_scores(n_rows, 1, rng)[..., 0]
            joint = (emulator.observation(X, mean, scores) - values).T
    draw_weights = tilted_weights(under, z[:, int(noise) :], weights, n_draws, rng)
    return OutputSample(
        weights, values.T.copy(), draw_weights, draws, noise, joint, Support.of(under, X)
    )


def _sizes(under: UnderLaw, level: float) -> tuple[int, int]:
    n_outputs = len(under.emulator.outputs)
    affordable = (size for size in _SIZES if n_outputs * size[0] * size[1] <= _PREFERRED_FLOATS)
    n_rows, n_draws = next(affordable, _SIZES[-1])
    n_rows = min(n_rows, _STRATIFIED_ROWS) if _stratum_size(under) > 1 else n_rows
    n_draws = (
        max(n_draws, round(_DRAWS_OUTSIDE / (1 - level))) if under.emulator.has_posterior else 0
    )
    check_memory(
        n_rows * (n_outputs * (n_draws + 8) + 3 * n_draws + 4 * len(under.inputs)),
        f"The law of {n_outputs:,} output(s) of {len(under.inputs):,} inputs, at "
        f"confidence_level={level:.12g},",
        "Lower the level, or fit a model to fewer outputs or inputs.",
    )
    return n_rows, n_draws


def _stratum_size(under: UnderLaw) -> int:
    if len(under.emulator.outputs) > 1:
        return 1
    size = _STRATUM_ROWS if under.emulator.has_posterior else _NAMED_KERNEL_ROWS
    return max(min(size, _STRATUM_VALUES // len(under.inputs)), 1)


def _sampling_law(
    under: UnderLaw, usual_noise: Array | None, rng: np.random.Generator
) -> SamplingLaw:
    emulator, noise = under.emulator, usual_noise is not None
    outputs = evenly_spaced(len(emulator.outputs), GUIDING_OUTPUTS)

    def both_tails(z: Array) -> Array:
        X = under.rows(z[:, int(noise) :])
        y = emulator.mean(X, outputs)
        if usual_noise is not None:  # The noise of many outputs costs more than their means.
            y += z[:, :1] * (
                usual_noise[outputs] if len(usual_noise) > 1 else np.sqrt(emulator.noise(X))
            )
        return np.hstack([y, -y])

    return law_of_tails(both_tails, under.space(noise), N_DECADES, rng)


def _block(
    under: UnderLaw,
    law: SamplingLaw,
    usual_noise: Array | None,
    n_rows: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return points and their weights, stratified by the output if there is only one.

    The rough model costs far less than a draw. So many more points are sorted by it, and
    of each few neighbours one is chosen to stand for all. That leaves the sample unbiased.
    """
    size = _stratum_size(under)
    if size == 1:
        z = law.draw(n_rows, rng)
        return z, law.weights(z)
    z = law.draw(n_rows * size, rng)
    X = under.rows(z[:, -len(under.inputs) :])
    rough = under.emulator.rough.link(X)[:, 0]
    if usual_noise is not None:
        rough += usual_noise * z[:, 0]
    strata = np.argsort(rough, kind="stable").reshape(n_rows, size)
    cumulative = np.cumsum(law.weights(z)[strata], axis=1)
    chosen = np.sum(cumulative < rng.random((n_rows, 1)) * cumulative[:, -1:], axis=1)
    return z[strata[np.arange(n_rows), chosen]], cumulative[:, -1]
