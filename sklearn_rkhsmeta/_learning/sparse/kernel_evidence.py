"""Learning kernels and variances together, by the marginal likelihood on Gram matrices."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ..._inputs.runs import Runs
from ..._typing import Array, Group
from ...kernels._spectrum import Spectrum
from ..library import FINE, ROUGH, KernelChoice, KernelLibrary
from ..priors import KERNEL_PRICE
from .covariance import Covariance, Kind, SparseParameters
from .effort import Effort
from .evidence import Proposal, outer_squares
from .likelihood import GramLikelihood
from .row_kernels import RowKernels
from .structure import Structure

#: For each smoothness ν, the relative length scale at which its functions look alike.
_FAMILIES = {0.5: 3.0, 1.5: 1.4, 2.5: 1.0, np.inf: 0.6}
#: A Matérn kernel mimics a smooth wave with a length scale far longer than a Gaussian's, this.
_WAVE_LENGTH = 0.4
#: An input's kinds of kernel can be told apart if its effect is this many times its noise.
_TELLING = 30.0
#: A spectrum goes down to this share of the least eigenvalue that rises above the noise.
_FINER = 1e-4


class KernelEvidence:
    """A model of a standardised response, which begins as `start`."""

    def __init__(
        self, library: KernelLibrary, runs: Runs, start: Structure, effort: Effort
    ) -> None:
        self.library, self.runs, self.effort = library, runs, effort
        noise = float(np.clip(start.dispersion, *np.exp(Kind.NOISE.value)))
        clusters = float(np.clip(start.shared * noise, *np.exp(Kind.CLUSTERS.value)))
        choices = {a: _to_refine(choice) for a, choice in start.choices.items()}
        hyper = SparseParameters(noise, clusters, start.variances, choices, {})
        self._state = GramLikelihood(
            Covariance(RowKernels(library, runs), hyper, {}), runs.y, effort
        )
        self._shapes: dict[int, Spectrum] = {}
        self._joint_spectra: dict[tuple[int, float], Spectrum] = {}

    @property
    def variances(self) -> dict[Group, float]:
        return self._state.hyper.variances

    @property
    def error(self) -> float:
        """The leave-one-out error, raised for the parameters as in generalised cross-validation."""
        share = len(self._state.covariance.parameters) / len(self.runs)
        return self._state.leave_one_out_error / (1 - min(share, 0.75)) ** 2

    @property
    def cost(self) -> float:
        return self._state.cost

    def copy(self) -> "KernelEvidence":
        """Return a model that can be changed by itself, at the expense of the same effort."""
        twin = copy(self)
        twin._joint_spectra = {}
        return twin

    def on(self, runs: Runs, effort: Effort) -> "KernelEvidence":
        """Return the model as it stands, on other rows."""
        twin, rows = self.copy(), RowKernels(self.library, runs)
        twin.runs, twin.effort = runs, effort
        covariance = Covariance(rows, self._state.hyper, twin._shapes_on_rows())
        twin._state = GramLikelihood(covariance, runs.y, effort)
        return twin

    def structure(self, n_rows: float = np.inf) -> Structure:
        """Its spectra are as fine as a fit to `n_rows` could use."""
        hyper = self._state.hyper
        visible = hyper.noise / (n_rows * max(self.variances.values(), default=1.0))
        cutoff = float(np.clip(_FINER * visible, FINE, ROUGH / 10))
        interacting = {a for group in self.variances if len(group) > 1 for a in group}
        return Structure(
            dict(self.variances),
            dict(hyper.choices),
            {g[0]: self.spectrum(g[0], 1, cutoff) for g in self.variances if len(g) == 1},
            {a: self.spectrum(a, 2, cutoff) for a in sorted(interacting)},
            hyper.noise,
            0.0 if self.runs.clusters is None else hyper.clusters / hyper.noise,
        )

    def spectrum(self, a: int, order: int, cutoff: float = ROUGH) -> Spectrum:
        hyper = self._state.hyper
        if order == 1 or a not in self._shapes:
            return self.library.spectrum(a, hyper.choices[a], cutoff)
        if (a, cutoff) not in self._joint_spectra:
            self._joint_spectra[a, cutoff] = self.library.with_shape(
                a, hyper.choices[a], self._shapes[a].table, hyper.shares.get(a, 0.5), cutoff
            )
        return self._joint_spectra[a, cutoff]

    def residuals(self) -> list[Array]:
        return [self._state.residual]

    def precisions(self, features: Array) -> list[Array]:
        half = self._state.factor.half_solve(features.reshape(-1, len(self.runs)).T)
        self.effort.spend(2 * half.size * len(half), steps=len(features))
        return [outer_squares(half.T.reshape(features.shape))]

    def worth(self, group: Group) -> float:
        return self._without(group).cost - self._state.cost

    def admit(self, proposals: Sequence[Proposal]) -> None:
        hyper = self._state.hyper
        choices = {a: p.choice for p in reversed(proposals) for a in p.group} | hyper.choices
        variances = hyper.variances | {p.group: p.variance for p in proposals}
        self._state = self._state.at(replace(hyper, variances=variances, choices=choices))

    def drop(self, group: Group) -> None:
        self._state = self._without(group)

    def optimise(self) -> None:
        state = self._state.minimised(self._state.covariance.parameters, n_steps=10)
        hyper, rows = state.hyper, state.covariance.rows
        shapes = {
            a: rows.main_effect(a, choice, state.residual)
            for a, choice in hyper.choices.items()
            if (a,) in hyper.variances
        }
        self.effort.spend(steps=10 * len(shapes))
        self._shapes = {a: shape for a, shape in shapes.items() if shape is not None}
        renewed = Covariance(rows, hyper, self._shapes_on_rows(), state.covariance)
        self._state, self._joint_spectra = GramLikelihood(renewed, state.y, self.effort), {}

    def reconsider_kernels(self) -> None:
        before = self._state
        choices = {a: c for a, c in before.hyper.choices.items() if self.library.has_choice(a)}
        families = list(_FAMILIES)
        # One rough kernel hides the smoothness of the rest, so all of them change together first.
        if choices:
            changes = [{a: _as_family(c, nu) for a, c in choices.items()} for nu in families[1:]]
            waves = {
                a: replace(c, length=min(c.length, _WAVE_LENGTH)) for a, c in changes[-1].items()
            }
            if any(choice.nu < np.inf for choice in choices.values()) and waves != changes[-1]:
                changes.append(waves)
            self._switch(changes, 0.0)
        sizes = {a: sum(v for group, v in self.variances.items() if a in group) for a in choices}
        for a in sorted(sizes, key=lambda a: -sizes[a]):
            if sizes[a] * len(self.runs) < _TELLING * self._state.hyper.noise:
                break
            choice = self._state.hyper.choices[a]
            place = families.index(choice.nu)
            others = [_as_family(choice, nu) for nu in families[max(0, place - 1) : place + 2]]
            others += [replace(choice, scale=k) for k in range(len(self.library.scales(a)))]
            self._switch([{a: other} for other in others], KERNEL_PRICE)
        if self._state is not before:
            self.optimise()

    def _shapes_on_rows(self) -> dict[int, Array]:
        return {a: shape.values(self.runs.X[:, a])[:, 0] for a, shape in self._shapes.items()}

    def _switch(self, changes: list[dict[int, KernelChoice]], price: float) -> None:
        """Take the best of some changes of kernel, each after a few steps on what it affects."""
        state, inputs = self._state, set(changes[0])
        free = [p for p in state.covariance.parameters if not p.inputs or inputs & set(p.inputs)]
        n_steps, target = 4 if len(inputs) == 1 else 8, state.cost - price
        for choices in [state.hyper.choices | change for change in changes]:
            if choices != state.hyper.choices and not self.effort.is_spent:
                trial = state.at(replace(state.hyper, choices=choices))
                trial = trial.minimised(free, n_steps, target)
                if trial.cost < target:
                    self._state, target = trial, trial.cost

    def _without(self, group: Group) -> GramLikelihood:
        variances = {other: value for other, value in self.variances.items() if other != group}
        return self._state.at(replace(self._state.hyper, variances=variances))


def _as_family(choice: KernelChoice, nu: float) -> KernelChoice:
    if nu == choice.nu:
        return choice
    length = np.log(choice.length * _FAMILIES[nu] / _FAMILIES[choice.nu])
    return replace(choice, nu=nu, length=float(np.exp(np.clip(length, *Kind.LENGTH.value))))


def _to_refine(choice: KernelChoice) -> KernelChoice:
    """Start from middling smoothness, from which either neighbour is one step away."""
    return _as_family(choice, 2.5)
