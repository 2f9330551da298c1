"""What a search for groups may ask of a marginal likelihood, and what one more group adds to it."""

from collections.abc import Sequence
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
        """Return Φ M⁻¹ Φᵀ for each output."""

    def worth(self, group: Group) -> float:
        """Return what a group of the model adds to the log likelihood."""

    def admit(self, proposals: Sequence[Proposal]) -> None: ...

    def drop(self, group: Group) -> None: ...

    def optimise(self) -> None:
        """Fit the variances and whatever else is continuous."""

    def reconsider_kernels(self) -> None:
        """Try other kinds of kernel for the inputs."""


def best_variance(
    evidence: Evidence, features: Array, centre: float | None = None
) -> tuple[float, float]:
    """Return the variance η of new features that adds most to the log likelihood, and that gain.

    With s the eigenvalues of Φ M⁻¹ Φᵀ and q the coordinates of Φ M⁻¹ y in its eigenbasis, the
    gain is ½ Σ η q² / (1 + η s) − log(1 + η s), less the cost of log η about any `centre`.
    """
    spectra, energies = [], []
    for residual, precision in zip(
        evidence.residuals(), evidence.precisions(features), strict=True
    ):
        eigenvalues, vectors = np.linalg.eigh(precision)
        spectra.append(np.maximum(eigenvalues, 0))
        energies.append((features @ residual @ vectors) ** 2)
        evidence.effort.spend(products=40 * len(features) ** 3, steps=4)
    s, energy = np.concatenate(spectra), np.concatenate(energies)
    if not s.max(initial=0.0) > 0:
        return 0.0, 0.0
    variances = _TRIAL_VARIANCES / s.max()
    gains = np.sum(variances * energy / (1 + variances * s) - np.log1p(variances * s), axis=1) / 2
    if centre is not None:
        gains -= LOG_VARIANCE.cost(np.log(variances[:, 0]) - centre)
    return float(variances[gains.argmax(), 0]), float(gains.max())
