"""The Sobol indices of an emulator's draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._emulator.base import Emulator
from .._emulator.indices import OutputIndices
from .._limits import check_memory
from .._outputs.mixture import DrawnTerms
from .._parallel import batches
from .._sensitivity.sets import Partition
from .._typing import Array, Group

_CHUNK_FLOATS = 2**22


@dataclass(frozen=True, eq=False)
class IndexDraws:
    """Draws of the first-order, then the total indices of some `outputs`.

    `indices` has shape (2, n_draws, n_outputs, n_sets). The outputs have `weights` in each draw's
    aggregate, shape (n_draws, n_outputs). `groups` has draws of the aggregate index of each group
    of sets, over all the outputs that were drawn together with these.
    """

    outputs: Array
    indices: Array
    weights: Array
    groups: dict[Group, Array]


def index_draws(
    emulator: Emulator, drawn: DrawnTerms, estimates: OutputIndices, partition: Partition
) -> Iterator[IndexDraws]:
    """Term v of output j has the variance L_jᵀ C_v L_j, with C_v drawn and L the loadings."""
    (n_functions, n_outputs), n_draws = drawn.loadings.shape, len(drawn.hidden)
    weights = emulator.weights[drawn.outputs]
    scales = weights / np.maximum(estimates.variances[drawn.outputs], 1e-150)
    sums, groups = _covariance_sums(drawn, partition, scales / (scales.max() or 1.0))
    if drawn.is_partial:
        moves = {sets: own[1:] - own[0] for sets, own in groups.items()}
        groups = {
            v: index + moves.get(v, np.zeros(n_draws)) for v, index in estimates.groups.items()
        }
    else:
        groups = {sets: own[1:] for sets, own in groups.items()}
    is_held = np.column_stack([drawn.hidden[:, list(own)].any(axis=1) for own in partition.members])
    is_held = np.array([is_held & (is_held.sum(axis=1, keepdims=True) == 1), is_held])[:, :, None]
    size = _CHUNK_FLOATS // ((len(sums) + n_functions) * n_draws + n_functions**2)
    for part in batches(n_outputs, size):
        outputs, own = drawn.outputs[part], drawn.loadings[:, part]
        variances = np.tensordot(sums, own[:, None] * own, 2)
        whole = np.maximum(variances[0], 1e-300)
        rest = drawn.remainders[0] @ drawn.remainders[1][:, part]
        found = np.moveaxis((variances[1:] / whole).reshape(2, -1, *whole.shape), 1, 3)
        growth = (whole[1:] + rest) / (whole[0] + rest.mean(axis=0))
        if drawn.is_partial:
            centre = np.array([estimates.first_order[outputs], estimates.total[outputs]])[:, None]
            found = centre + found - found[:, :1]
        share = (rest / (whole[1:] + rest))[..., None]
        found = found[:, 1:] + share * (is_held - found[:, 1:])
        if not sums.any():  # Unless the response is constant, any share is possible.
            varies = [any(emulator.inputs[a].varies for a in own) for own in partition.members]
            found[:] = (np.arange(n_draws) % 2)[:, None, None] * (share > 0) * varies
        yield IndexDraws(
            outputs, found, weights[part] * growth ** (not emulator.is_standardized), groups
        )


def _covariance_sums(
    drawn: DrawnTerms, partition: Partition, scales: Array
) -> tuple[Array, dict[Group, Array]]:
    """Return the sums of the C_v that make the whole, each first-order and each total variance.

    Also return each group of sets' share of the outputs' variances times their `scales`. The means
    come before the draws.
    """
    n_sets, n_functions, n_draws = len(partition.names), len(drawn.loadings), len(drawn.hidden)
    check_memory(2 * n_sets * n_draws * n_functions**2, "The intervals", "Use fewer components.")
    pooled = (drawn.loadings * scales) @ drawn.loadings.T
    sums = np.zeros((1 + 2 * n_sets, 1 + n_draws, n_functions, n_functions))
    groups: dict[Group, Array] = {}
    for group, held, covariances in drawn.covariances:
        (sets,), _ = partition.merge([group], np.ones(1))
        mains = [1 + sets[0]] if len(sets) == 1 else []
        for place in [0, *mains, *(1 + n_sets + k for k in sets)]:
            sums[place][:, held[0], held[1]] += covariances
        groups[sets] = groups.get(sets, 0.0) + np.tensordot(covariances, pooled[held], 2)
    rest = drawn.remainders[0] @ (drawn.remainders[1] @ scales)
    whole = np.maximum(np.tensordot(sums[0], pooled, 2) + np.r_[0.0, rest], 1e-300)
    return sums, {sets: own / whole for sets, own in groups.items()}
