"""Learning kernels and variances together, by the marginal likelihood on Gram matrices."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from .._basis.tensor import leading_products, product_features
from .._inputs.sample import Sample
from .._typing import Array, Group
from ..kernels._spectrum import Spectrum
from .covariance import NOISE, STRENGTH, Covariance, Key, RowKernels
from .likelihood import BOUNDS, Likelihood
from .palette import FINE, ROUGH, Form, Palette
from .selection import FEATURE_FLOOR, Proposal

#: For each smoothness ν, the relative length scale at which its functions look alike.
_FAMILIES = {0.5: 3.0, 1.5: 1.4, 2.5: 1.0, np.inf: 0.6}
#: What one input must add to the log likelihood to change its form, or to be in the background.
_PRICE = 1.0


class KernelEvidence:
    """Variances and norms are those of the response divided by `spread`."""

    def __init__(self, palette: Palette, sample: Sample) -> None:
        self.palette, self.spread, self._background_order = palette, sample.spread, 0
        self._shapes: dict[int, Spectrum] = {}
        self._start_on(sample, {NOISE: 0.0}, {})

    def on_rows(self, sample: Sample) -> "KernelEvidence":
        """Return the same model on other rows."""
        twin = copy(self)
        twin._start_on(sample, self._covariance.values, self.forms)
        return twin

    def _start_on(
        self, sample: Sample, values: Mapping[Key, float], forms: dict[int, Form]
    ) -> None:
        self.X, self._y = sample.X, (sample.y - sample.weight @ sample.y) / self.spread
        empty = Covariance.empty(RowKernels(self.palette, sample))
        self._state = Likelihood(empty.changed(values, forms, self._shapes_on_rows()), self._y)
        self._joint_spectra: dict[tuple[int, float], Spectrum] = {}

    @property
    def _covariance(self) -> Covariance:
        return self._state.covariance

    @property
    def variances(self) -> dict[Group, float]:
        return self._covariance.variances

    @property
    def noise(self) -> float:
        return self._covariance.noise

    @property
    def forms(self) -> dict[int, Form]:
        return self._covariance.forms

    @property
    def degrees_of_freedom(self) -> float:
        return self._state.degrees_of_freedom

    @property
    def error(self) -> float:
        """The leave-one-out error, as a share of the response's variance.

        The hyperparameters have seen every row, so it is raised for their number.
        """
        spare = max(1 - len(self._covariance.values) / len(self._y), 0.1)
        return self._state.leave_one_out_error / spare**2

    @property
    def cost(self) -> float:
        return self._state.cost + _PRICE * len(self._covariance.reaches)

    @property
    def norms(self) -> dict[Group, float]:
        """Each ‖f_v‖_H, which is η_v ‖Φ_v M⁻¹y‖."""
        norms = {}
        for group, variance in self.variances.items():
            spectra = [self.spectrum(a, len(group), FINE) for a in group]
            cutoff = 1e-4 * min(1.0, self.noise / (variance * len(self._y)))
            levels, _ = leading_products([s.eigenvalues for s in spectra], cutoff, at_most=1024)
            ranks = levels.max(axis=0, initial=0) + 1
            values = [
                s.leading(r).values(self.X[:, a]).T
                for a, s, r in zip(group, spectra, ranks, strict=True)
            ]
            norms[group] = variance * float(
                np.linalg.norm(product_features(values, levels) @ self._state.residual)
            )
        return norms

    def spectrum(self, a: int, order: int, cutoff: float = ROUGH) -> Spectrum:
        if order == 1 or a not in self._shapes:
            return self.palette.spectrum(a, self.forms[a], cutoff)
        if (a, cutoff) not in self._joint_spectra:
            share, shape = self._covariance.share(a) or 0.5, self._shapes[a].table
            self._joint_spectra[a, cutoff] = self.palette.with_shape(
                a, self.forms[a], shape, share, cutoff
            )
        return self._joint_spectra[a, cutoff]

    def residuals(self) -> list[Array]:
        return [self._state.residual]

    def precisions(self, features: Array) -> list[Array]:
        half = self._state.factor.half_solve(features.T)
        return [half.T @ half]

    def admit(self, proposal: Proposal) -> None:
        values = self._covariance.values | {("variance", proposal.group): np.log(proposal.variance)}
        self._state = self._at(values, dict.fromkeys(proposal.group, proposal.form) | self.forms)

    def drop_unless_worth(self, group: Group, price: float) -> bool:
        without = self._at(
            {k: v for k, v in self._covariance.values.items() if k != ("variance", group)}
        )
        if without.cost > self._state.cost + price:
            return False
        self._state = without
        return True

    def add_background(self, order: int) -> None:
        """`order` is the highest that `without_background` will keep."""
        self._background_order = order
        self._state = self._at(self._covariance.values | {STRENGTH: -1.0})

    def without_background(self, n_groups: int) -> "KernelEvidence":
        """Return a copy in which the background's largest groups stand on their own."""
        values = dict(self._covariance.values)
        terms: dict[Group, float] = {(): values.pop(STRENGTH, 0.0)}
        for a in sorted(self._covariance.reaches):
            terms |= {
                (*g, a): v + values["reach", a]
                for g, v in terms.items()
                if len(g) < self._background_order
            }
            ranked = sorted(terms, key=lambda g: (len(g) > 1, -terms[g]))
            terms = {g: terms[g] for g in ranked[: 8 * n_groups + len(self.forms)]}
        least = np.log(FEATURE_FLOOR * self.noise / len(self._y))
        for group in [g for g in terms if len(g) > 1 and terms[g] > least][:n_groups]:
            key = ("variance", group)
            values[key] = np.logaddexp(values.get(key, -np.inf), terms[group])
        twin = copy(self)
        twin._state, twin._joint_spectra = self._at(values).minimised([NOISE], n_steps=5), {}
        return twin

    def optimise(self) -> None:
        state = self._state.minimised(list(self._covariance.values), n_steps=10)
        covariance = state.covariance
        shapes = {
            a: covariance.rows.main_effect(a, form, state.residual)
            for a, form in covariance.forms.items()
            if (a,) in covariance.variances
        }
        self._shapes = {a: shape for a, shape in shapes.items() if shape is not None}
        renewed = covariance.changed(covariance.values, shapes=self._shapes_on_rows())
        self._state, self._joint_spectra = Likelihood(renewed, self._y), {}

    def reconsider_kernels(self) -> None:
        numeric = [a for a in self.forms if self.palette.has_form(a)]
        families, before = list(_FAMILIES), self._state
        # One rough kernel hides the smoothness of the rest, so all of them change together first.
        if numeric:
            changes = [{a: _as_family(self.forms[a], nu) for a in numeric} for nu in families[1:]]
            # A Matérn kernel mimics a smooth wave with a length scale far too long for a Gaussian.
            short = {a: replace(f, length=min(f.length, 0.4)) for a, f in changes[-1].items()}
            if any(self.forms[a].nu < np.inf for a in numeric) and short != changes[-1]:
                changes.append(short)
            self._switch(changes, 0.0)
        for a in numeric:
            size = sum(variance for group, variance in self.variances.items() if a in group)
            if size * len(self._y) < 30 * self.noise:  # The data cannot tell its forms apart.
                continue
            form, warps = self.forms[a], range(len(self.palette.scales(a)))
            place = families.index(form.nu)
            forms = [_as_family(form, nu) for nu in families[max(0, place - 1) : place + 2]]
            self._switch([{a: f} for f in forms + [replace(form, warp=w) for w in warps]], _PRICE)
        if self._state is not before:
            self.optimise()

    def _switch(self, changes: list[dict[int, Form]], price: float) -> None:
        """Take the best of some changes of form, each after a few steps on what it affects."""
        values, inputs = self._covariance.values, set(changes[0])
        free = [
            (kind, owner)
            for kind, owner in values
            if owner is None or inputs & set(np.atleast_1d(owner))
        ]
        best, target = self._state, self._state.cost - price
        for forms in [self.forms | change for change in changes]:
            if forms != self.forms:
                trial = self._at(values, forms).minimised(
                    free, 4 if len(inputs) == 1 else 8, target
                )
                if trial.cost < target:
                    best, target = trial, trial.cost
        self._state = best

    def _at(
        self, values: Mapping[Key, float], forms: Mapping[int, Form] | None = None
    ) -> Likelihood:
        return Likelihood(self._covariance.changed(values, forms), self._y)

    def _shapes_on_rows(self) -> dict[int, Array]:
        return {a: shape.values(self.X[:, a])[:, 0] for a, shape in self._shapes.items()}


def _as_family(form: Form, nu: float) -> Form:
    if nu == form.nu:
        return form
    length = np.log(form.length * _FAMILIES[nu] / _FAMILIES[form.nu])
    return replace(form, nu=nu, length=float(np.exp(np.clip(length, *BOUNDS["length"]))))
