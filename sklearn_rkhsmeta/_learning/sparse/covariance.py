"""The covariance of the response under learned kernels, and its derivatives.

    M = Σ_v η_v Π_{a∈v} k_a + σ² W⁻¹ + τ² [same cluster] + a constant.

An interaction has the kernels (1 − ρ_a) k_a + ρ_a g_a g_aᵀ, where g_a is the main effect at unit
variance. A response near a product, or near a function of a sum, has interactions near Π g_a,
which then cost one degree of freedom each.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.special import expit, logit

from ..._typing import Array, Group
from ..library import KernelChoice
from .row_kernels import RowKernels

#: The constant's variance: large against the standardised response's.
_MEAN_VARIANCE = 10.0
#: The factor on a length scale whose effect gives the derivative in it.
_NUDGE = 1.003


class Kind(Enum):
    """A kind of hyperparameter, with its bounds in the optimiser's space.

    That is the logarithm, except for a share, which is a log-odds. The response is standardised.
    """

    NOISE = (np.log(1e-8), np.log(2.0))
    CLUSTERS = (np.log(1e-9), np.log(2.0))
    VARIANCE = (np.log(1e-13), np.log(1e4))
    LENGTH = (np.log(0.03), np.log(30.0))
    SHARE = (-6.0, 8.0)


class Parameter(NamedTuple):
    """One hyperparameter, and the inputs that it belongs to."""

    kind: Kind
    inputs: Group = ()


@dataclass(frozen=True)
class SparseParameters:
    """σ² is `noise` and τ² is `clusters`; then the η_v, each input's kernel, and the ρ_a."""

    noise: float
    clusters: float
    variances: dict[Group, float]
    choices: dict[int, KernelChoice]
    shares: dict[int, float]

    def __getitem__(self, parameter: Parameter) -> float:
        """Return a value in the optimiser's space."""
        match parameter.kind:
            case Kind.NOISE:
                return np.log(self.noise)
            case Kind.CLUSTERS:
                return np.log(self.clusters)
            case Kind.VARIANCE:
                return np.log(self.variances[parameter.inputs])
            case Kind.LENGTH:
                return np.log(self.choices[parameter.inputs[0]].length)
            case Kind.SHARE:
                return logit(self.shares[parameter.inputs[0]])

    def moved(self, values: Mapping[Parameter, float]) -> "SparseParameters":
        noise, clusters = self.noise, self.clusters
        variances, choices, shares = dict(self.variances), dict(self.choices), dict(self.shares)
        for (kind, inputs), value in values.items():
            match kind:
                case Kind.NOISE:
                    noise = float(np.exp(value))
                case Kind.CLUSTERS:
                    clusters = float(np.exp(value))
                case Kind.VARIANCE:
                    variances[inputs] = float(np.exp(value))
                case Kind.LENGTH:
                    choices[inputs[0]] = replace(choices[inputs[0]], length=float(np.exp(value)))
                case Kind.SHARE:
                    shares[inputs[0]] = float(expit(value))
        return SparseParameters(noise, clusters, variances, choices, shares)


class Covariance:
    """M at one setting. `shapes` holds each g_a on the rows; `main` and `joint` the kernels.

    It takes over the kernels of a `previous` covariance where they are the same.
    """

    def __init__(
        self,
        rows: RowKernels,
        hyper: SparseParameters,
        shapes: Mapping[int, Array],
        previous: "Covariance | None" = None,
    ) -> None:
        inputs = dict.fromkeys(a for group in hyper.variances for a in group)
        interacting = {a for group in hyper.variances if len(group) > 1 for a in group}
        shares = {a: hyper.shares.get(a, 0.5) for a in inputs if a in interacting and a in shapes}
        self.rows, self.shapes = rows, shapes
        self.hyper: SparseParameters = replace(
            hyper, choices={a: hyper.choices[a] for a in inputs}, shares=shares
        )
        self.main: dict[int, Array] = {}
        self.joint: dict[int, Array] = {}
        self.n_new = 0
        for a, choice in self.hyper.choices.items():
            if previous is not None and previous.hyper.choices.get(a) == choice:
                self.main[a] = previous.main[a]
                if previous.shapes is shapes and previous.hyper.shares.get(a) == shares.get(a):
                    self.joint[a] = previous.joint[a]
                    continue
            else:
                self.main[a], self.n_new = rows.gram(a, choice), self.n_new + 1
            self.joint[a] = self.main[a]
            if a in shares:
                self.joint[a] = rows.plus_outer(
                    (1 - shares[a]) * self.main[a], shares[a], shapes[a]
                )

    def at(self, hyper: SparseParameters) -> "Covariance":
        return Covariance(self.rows, hyper, self.shapes, self)

    @property
    def parameters(self) -> list[Parameter]:
        hyper, has_choice = self.hyper, self.rows.library.has_choice
        return [
            Parameter(Kind.NOISE),
            *([] if self.rows.same_cluster is None else [Parameter(Kind.CLUSTERS)]),
            *(Parameter(Kind.VARIANCE, group) for group in hyper.variances),
            *(Parameter(Kind.LENGTH, (a,)) for a in hyper.choices if has_choice(a)),
            *(Parameter(Kind.SHARE, (a,)) for a in hyper.shares),
        ]

    def matrix(self) -> Array:
        total = np.full(self.rows.size, _MEAN_VARIANCE)
        for group, variance in self.hyper.variances.items():
            total = blas.daxpy(self._kernel(group), total, a=variance)
        if self.rows.same_cluster is not None:
            total = blas.daxpy(self.rows.same_cluster, total, a=self.hyper.clusters)
        total[self.rows.diagonal] += self.hyper.noise * self.rows.noise_shape
        return self.rows.unpack(total)

    def derivatives(self, free: set[Parameter]) -> Iterator[tuple[Parameter, float, Array]]:
        """Yield each free parameter but the noise, with ∂M/∂θ as a factor and a matrix."""
        if self.rows.same_cluster is not None:
            yield Parameter(Kind.CLUSTERS), self.hyper.clusters, self.rows.same_cluster
        for group, variance in self.hyper.variances.items():
            if Parameter(Kind.VARIANCE, group) in free:
                yield Parameter(Kind.VARIANCE, group), variance, self._kernel(group)
        for a, choice in self.hyper.choices.items():
            length, share = Parameter(Kind.LENGTH, (a,)), Parameter(Kind.SHARE, (a,))
            if length not in free and share not in free:
                continue
            by_main = self._by_joint(a) * (1 - self.hyper.shares.get(a, 0.0))
            if share in free:
                yield share, 1.0, (self.joint[a] - self.main[a]) * by_main
            if length in free:
                change = self.rows.gram(a, replace(choice, length=choice.length * _NUDGE))
                change -= self.main[a]
                change *= by_main + self.hyper.variances.get((a,), 0.0)
                yield length, 1 / np.log(_NUDGE), change

    def _by_joint(self, a: int) -> Array:
        """Return ∂M/∂(the joint kernel of a), entry by entry."""
        slope = np.zeros(self.rows.size)
        for group, variance in self.hyper.variances.items():
            if a in group and len(group) > 1:
                others = reduce(np.multiply, [self.joint[b] for b in group if b != a])
                slope = blas.daxpy(others, slope, a=variance)
        return slope

    def _kernel(self, group: Group) -> Array:
        kernels = self.main if len(group) == 1 else self.joint
        return reduce(np.multiply, [kernels[a] for a in group])
