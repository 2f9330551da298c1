"""What a search for groups may ask of a marginal likelihood, and what one more group adds to it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._inputs.runs import Runs
from ..._typing import Array, Group
from ...kernels._spectrum import Spectrum
from ..library import KernelChoice, KernelLibrary
from ..priors import LOG_VARIANCE
from .effort import Effort
from .structure import Structure

#: The variances at which a group is tried, as multiples of the least that the data could see.
_TRIAL_VARIANCES = np.geomspace(0.1, 1e6, 50)[:, None]
#: Trials are taken together up to this many numbers.
_LOT_FLOATS = 2**20


@dataclass(frozen=True)
class Proposal:
    """A group at its best variance, the likelihood it would add, and its new inputs' kernel."""

    group: Group
    variance: float
    gain: float
    choice: KernelChoice


class Evidence(Protocol):
    """A Gaussian model whose groups can be changed. M is the covariance of its response."""

    library: KernelLibrary
    runs: Runs
    effort: Effort

    @property
    def variances(self) -> dict[Group, float]: ...

    @property
    def error(self) -> float:
        """An estimate of the held-out error, as a share of the response's variance."""

    @property
    def cost(self) -> float:
        """Minus the log marginal likelihood, up to a constant."""

    def structure(self) -> Structure: ...

    def spectrum(self, a: int, order: int) -> Spectrum:
        """Return the kernel that an input of the model has in groups of this order."""

    def residuals(self) -> list[Array]:
        """Return M⁻¹y for each output."""

    def precisions(self, features: Array) -> list[Array]:
        """Return each output's Φ M⁻¹ Φᵀ, for `features` of shape (n_sets, rank, n_rows)."""

    def worth(self, group: Group) -> float:
        """Return what a group of the model adds to the log likelihood."""

    def admit(self, proposals: Sequence[Proposal]) -> None: ...

    def drop(self, group: Group) -> None: ...

    def optimise(self) -> None:
        """Fit the variances and whatever else is continuous."""

    def reconsider_kernels(self) -> None:
        """Try other kinds of kernel for the inputs."""


def best_variances(
    evidence: Evidence, trials: Iterable[Array], centres: Sequence[float | None]
) -> list[tuple[float, float]]:
    """Return, for each set of features on trial, the variance η that adds most to the log
    likelihood, and that gain. It is less the cost of log η about any of the `centres`.

    Sets of one size are tried together, since one large matrix product is far quicker than many.
    """
    found: dict[int, tuple[float, float]] = {}
    waiting: dict[int, dict[int, Array]] = {}

    def settle(lot: dict[int, Array]) -> None:
        variances, gains = _gains(evidence, np.array(list(lot.values())))
        for k, own, gain in zip(lot, variances, gains, strict=True):
            if centres[k] is not None and own[0] > 0:
                gain -= LOG_VARIANCE.cost(np.log(own) - centres[k])
            found[k] = float(own[gain.argmax()]), float(gain.max())

    for k, features in enumerate(trials):
        waiting.setdefault(len(features), {})[k] = features
        if len(waiting[len(features)]) * features.size > _LOT_FLOATS:
            settle(waiting.pop(len(features)))
    for lot in waiting.values():
        settle(lot)
    return [found[k] for k in range(len(centres))]


def _gains(evidence: Evidence, features: Array) -> tuple[Array, Array]:
    """Return some variances η for each set Φ of `features`, and what each would add.

    With s the eigenvalues of Φ M⁻¹ Φᵀ and q the coordinates of Φ M⁻¹ y in its eigenbasis, that is
    ½ Σ η q² / (1 + η s) − log(1 + η s).
    """
    (n_sets, rank, _), spectra, energies = features.shape, [], []
    for residual, precisions in zip(
        evidence.residuals(), evidence.precisions(features), strict=True
    ):
        eigenvalues, vectors = np.linalg.eigh(precisions)
        spectra.append(np.maximum(eigenvalues, 0)[:, None])
        energies.append(((features @ residual)[:, None] @ vectors) ** 2)
        evidence.effort.spend(products=40 * n_sets * rank**3, steps=4 * n_sets)
    s, energy = np.concatenate(spectra, axis=2), np.concatenate(energies, axis=2)
    largest = s.max(axis=2, keepdims=True, initial=0.0)
    variances = _TRIAL_VARIANCES / np.where(largest > 0, largest, np.inf)
    gains = variances * energy / (1 + variances * s) - np.log1p(variances * s)
    return variances[..., 0], gains.sum(axis=2) / 2


def outer_squares(sets: Array) -> Array:
    """Return A Aᵀ for each matrix A of a stack."""
    return sets @ sets.transpose(0, 2, 1)
