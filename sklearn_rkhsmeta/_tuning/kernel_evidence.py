"""The marginal likelihood on Gram matrices, which learns kernels and variances together."""

import os
from copy import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import expit

from .._basis.tensor import leading_products, product_features
from .._inputs.sample import Sample
from .._linalg import Cholesky
from .._typing import Array, Group
from ..kernels._spectrum import Spectrum
from .palette import Form, Palette
from .selection import Proposal

E = lambda k, d: float(os.environ.get(k, d))
SHAPE, LSD, TAU, SWITCH, MIXSD = (
    E("SHAPE", 1),
    E("LSD", 1.5),
    E("TAU", 0),
    E("SWITCH", 1.0),
    E("MIXSD", 2.0),
)

BGP = E("BGP", 0.5)
#: A parameter is a kind and its owner. All are logarithms, except "share", a log-odds.
Key = tuple[str, Any]
_NOISE: Key = ("noise", None)
_STRENGTH: Key = ("strength", None)
_BOUNDS = {
    "noise": (np.log(1e-8), np.log(2.0)),
    "variance": (np.log(1e-13), np.log(1e4)),
    "length": (np.log(0.03), np.log(30.0)),
    "share": (-6.0, 8.0),
    "strength": (np.log(1e-8), np.log(1e4)),
    "reach": (np.log(1e-7), np.log(1e2)),
}
#: The mean and standard deviation of the Gaussian priors, which only keep weak fits sensible.
_PRIORS = {"length": (0.0, LSD), "share": (0.0, MIXSD), "reach": (-2.0, E("RSD", 3))}
#: For each smoothness ν, the relative length scale at which its functions look alike.
_FAMILIES = {0.5: 3.0, 1.5: 1.4, 2.5: 1.0, np.inf: 0.6}
_N_BINS = 48


@dataclass(frozen=True, eq=False)
class _State:
    """One setting of everything, and the fit that goes with it."""

    values: dict[Key, float]
    forms: dict[int, Form]
    main: dict[int, Array]
    joint: dict[int, Array]
    factor: Cholesky
    residual: Array
    cost: float

    @cached_property
    def inverse(self) -> Array:
        return self.factor.inverse()

    @property
    def groups(self) -> list[Group]:
        return [owner for kind, owner in self.values if kind == "variance"]


class KernelEvidence:
    """The response is scaled to unit variance, and its mean is one more Gaussian term.

    In interactions, input a has the kernel (1 − ρ_a) k_a + ρ_a g_a g_aᵀ, where g_a is its main
    effect at unit variance. Many responses are near a product or a function of a sum; their
    interactions are then near Π g_a, and cost one degree of freedom each.
    """

    def __init__(self, palette: Palette, sample: Sample) -> None:
        self.palette, self.spread, self._background_order = palette, sample.spread, 0
        #: Each g_a as a table, and its values on the rows.
        self._shapes: dict[int, tuple[Spectrum, Array]] = {}
        self._use_rows(sample)
        self._state = self._evaluate({_NOISE: 0.0}, {}, None)

    def on_rows(self, sample: Sample) -> "KernelEvidence":
        """Return the same model on other rows."""
        twin = copy(self)
        twin._use_rows(sample)
        twin._state = twin._evaluate(self._state.values, self.forms, None)
        return twin

    def _use_rows(self, sample: Sample) -> None:
        self.X, self._y = sample.X, (sample.y - sample.weight @ sample.y) / self.spread
        self._noise_shape = 1 / (sample.weight * len(sample))
        self._bins: dict[tuple[int, int], tuple[Array, Array, Array]] = {}
        self._joint_spectra: dict[int, Spectrum] = {}
        self._shapes = {a: (g, g.values(self.X[:, a])[:, 0]) for a, (g, _) in self._shapes.items()}

    @property
    def norms(self) -> dict[Group, float]:
        """Each ‖f_v‖_H, which is η_v √(αᵀ K_v α) with α = M⁻¹y."""
        state, norms = self._state, {}
        for group, variance in self.variances.items():
            spectra = [self.spectrum(a, len(group)) for a in group]
            levels, _ = leading_products([s.eigenvalues for s in spectra], 1e-13, at_most=2048)
            values = [s.values(self.X[:, a]).T for a, s in zip(group, spectra, strict=True)]
            norms[group] = variance * float(
                np.linalg.norm(product_features(values, levels) @ state.residual)
            )
        return norms

    @property
    def variances(self) -> dict[Group, float]:
        return {g: float(np.exp(self._state.values["variance", g])) for g in self._state.groups}

    @property
    def noise(self) -> float:
        return float(np.exp(self._state.values[_NOISE]))

    @property
    def forms(self) -> dict[int, Form]:
        return self._state.forms

    @property
    def degrees_of_freedom(self) -> float:
        return len(self._y) - self.noise * float(self._state.inverse.diagonal() @ self._noise_shape)

    def spectrum(self, a: int, order: int) -> Spectrum:
        if order == 1 or a not in self._shapes:
            return self.palette.spectrum(a, self.forms[a])
        if a not in self._joint_spectra:
            share = float(expit(self._state.values.get(("share", a), 0.0)))
            shape = self._shapes[a][0].table
            self._joint_spectra[a] = self.palette.with_shape(a, self.forms[a], shape, share)
        return self._joint_spectra[a]

    def residuals(self) -> list[Array]:
        return [self._state.residual]

    def precisions(self, features: Array) -> list[Array]:
        half = self._state.factor.half_solve(features.T)
        return [half.T @ half]

    def admit(self, proposal: Proposal) -> None:
        values = self._state.values | {("variance", proposal.group): np.log(proposal.variance)}
        forms = dict.fromkeys(proposal.group, proposal.form) | self.forms
        self._state = self._evaluate(values, forms, self._state)

    def drop_unless_worth(self, group: Group, price: float) -> bool:
        values = {key: v for key, v in self._state.values.items() if key != ("variance", group)}
        without = self._evaluate(values, self.forms, self._state)
        if without.cost > self._state.cost + price:
            return False
        self._state = without
        return True

    @property
    def cost(self) -> float:
        return self._state.cost + BGP * sum(kind == "reach" for kind, _ in self._state.values)

    def add_background(self, order: int) -> None:
        self._background_order = order
        self._state = self._evaluate(
            self._state.values | {_STRENGTH: -1.0}, self.forms, self._state
        )

    def without_background(self, n_groups: int) -> "KernelEvidence":
        """Return a copy in which the background's largest groups stand on their own."""
        if _STRENGTH not in self._state.values:
            return self
        values = dict(self._state.values)
        strength = values.pop(_STRENGTH)
        terms: dict[Group, float] = {(): strength}
        for a in sorted(a for kind, a in values if kind == "reach"):
            terms |= {
                (*g, a): v + values["reach", a]
                for g, v in terms.items()
                if len(g) < self._background_order
            }
            ranked = sorted(terms, key=lambda g: (len(g) > 1, -terms[g]))
            terms = {g: terms[g] for g in ranked[: 8 * n_groups + len(self.forms)]}
        least = np.log(0.03 * self.noise / len(self._y))
        for group in [g for g in terms if len(g) > 1 and terms[g] > least][:n_groups]:
            key = ("variance", group)
            values[key] = np.logaddexp(values.get(key, -np.inf), terms[group])
        twin = copy(self)
        twin._joint_spectra = {}
        twin._state = self._minimise(self._evaluate(values, self.forms, self._state), [_NOISE], 5)
        return twin

    def optimise(self) -> None:
        self._state = self._minimise(self._state, list(self._state.values), n_steps=10)
        self._update_shapes()

    def reconsider_kernels(self) -> None:
        numeric = [a for a in self.forms if self.palette.has_form(a)]
        # One rough kernel hides the smoothness of the rest, so all of them change together first.
        if len(numeric) > 1:
            self._switch(numeric, [lambda f, nu=nu: _as_family(f, nu) for nu in _FAMILIES], 0.0)
        for a in numeric:
            families = list(_FAMILIES)
            place = families.index(self.forms[a].nu)
            changes = [
                lambda f, nu=nu: _as_family(f, nu) for nu in families[max(0, place - 1) : place + 2]
            ]
            changes += [
                lambda f, w=w: replace(f, warp=w) for w in range(len(self.palette.scales(a)))
            ]
            self._switch([a], changes, SWITCH)
        self.optimise()

    def _switch(
        self, inputs: list[int], changes: Iterable[Callable[..., Form]], price: float
    ) -> None:
        """Take the best of some changes of form, each after a few steps on what it affects."""
        current = best = self._state
        free = [
            (kind, owner)
            for kind, owner in current.values
            if owner is None or set(np.atleast_1d(owner)) & set(inputs)
        ]
        for change in changes:
            forms = current.forms | {a: change(current.forms[a]) for a in inputs}
            if forms != current.forms:
                trial = self._evaluate(current.values, forms, current)
                trial = self._minimise(
                    trial, free, n_steps=4 if len(inputs) == 1 else 8, target=best.cost
                )
                if trial.cost < min(best.cost, current.cost - price):
                    best = trial
        self._state = best

    def _update_shapes(self) -> None:
        state = self._state
        self._shapes, self._joint_spectra = {}, {}
        for a in [group[0] for group in state.groups if len(group) == 1 and SHAPE]:
            spectrum = self.palette.spectrum(a, state.forms[a])
            values = spectrum.values(self.X[:, a])
            coef = state.residual @ values
            size = np.sqrt(spectrum.eigenvalues @ coef**2)
            if len(spectrum) > 1 and size > 0:
                table = spectrum.table @ coef[:, None] / size
                self._shapes[a] = Spectrum(spectrum.scale, table, np.ones(1)), values @ coef / size
        self._state = self._evaluate(state.values, state.forms, replace(state, joint={}))

    def _evaluate(
        self, values: dict[Key, float], forms: dict[int, Form], near: _State | None
    ) -> _State:
        """Fit at these values, with the parameters that the groups call for and no others."""
        groups = [owner for kind, owner in values if kind == "variance"]
        forms = {a: forms[a] for group in groups for a in group}
        interacting = dict.fromkeys(a for group in groups if len(group) > 1 for a in group)
        reaching = list(forms) if _STRENGTH in values and len(forms) > 2 else []
        interacting |= dict.fromkeys(reaching)
        values = (
            {
                key: value
                for key, value in values.items()
                if key[0] in ("noise", "variance", "strength")
            }
            | {("reach", a): values.get(("reach", a), _first_reach(values, a)) for a in reaching}
            | {
                ("length", a): np.log(f.length)
                for a, f in forms.items()
                if self.palette.has_form(a)
            }
            | {
                ("share", a): values.get(("share", a), 0.0)
                for a in interacting
                if a in self._shapes
            }
        )
        main, joint = {}, {}
        for a, form in forms.items():
            same = near is not None and near.forms.get(a) == form
            main[a] = near.main[a] if near is not None and same else self._gram(a, form)
            key = ("share", a)
            if key not in values:
                joint[a] = main[a]
            elif (
                near is not None
                and same
                and a in near.joint
                and near.values.get(key) == values[key]
            ):
                joint[a] = near.joint[a]
            else:
                share, shape = expit(values[key]), self._shapes[a][1]
                joint[a] = (1 - share) * main[a] + np.outer(share * shape, shape)
        covariance = np.full((len(self._y),) * 2, 10.0)
        for group in groups:
            covariance += _product(group, main, joint, np.exp(values["variance", group]))
        if reaching:
            covariance += _background(values, joint)
        covariance[np.diag_indices_from(covariance)] += np.exp(values[_NOISE]) * self._noise_shape
        factor = Cholesky(covariance)
        residual = factor.solve(self._y)
        cost = (self._y @ residual + factor.log_determinant) / 2 + _prior(values)[0]
        return _State(values, forms, main, joint, factor, residual, float(cost))

    def _minimise(
        self, state: _State, free: Sequence[Key], n_steps: int, target: float = np.inf
    ) -> _State:
        """Take damped Newton steps with the average information matrix as the Hessian.

        Gives up early on a state that is too far above `target` to get there.
        """
        low, high = np.array([_BOUNDS[kind] for kind, _ in free]).T
        damping = 0.1
        for step_number in range(n_steps):
            gradient, information = self._derivatives(state, free)
            point = np.array([state.values[key] for key in free])
            moving = ~(((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0)))
            for _ in range(5):
                matrix = information[np.ix_(moving, moving)] + damping * np.eye(moving.sum())
                step = np.zeros(len(free))
                step[moving] = -np.linalg.solve(matrix, gradient[moving])
                if -gradient @ step < 0.03:
                    return state
                step *= min(1.0, 4 / np.abs(step).max())
                moved = dict(zip(free, np.clip(point + step, low, high).tolist(), strict=True))
                lengths = {
                    a: np.exp(value) for (kind, a), value in moved.items() if kind == "length"
                }
                forms = state.forms | {
                    a: replace(state.forms[a], length=v) for a, v in lengths.items()
                }
                trial = self._evaluate(state.values | moved, forms, state)
                if trial.cost < state.cost:
                    break
                damping = 6 * damping + 0.5
            else:
                return state
            gain, state, damping = state.cost - trial.cost, trial, max(damping / 4, 0.02)
            if gain < 0.05 or state.cost - gain * (n_steps - step_number) > target:
                break
        return state

    def _derivatives(self, state: _State, free: Sequence[Key]) -> tuple[Array, Array]:
        """With D = ∂M/∂θ and α = M⁻¹y, the gradient is ½ (tr M⁻¹D − αᵀDα), and the average
        information is ½ (Dα)ᵀ M⁻¹ (D'α)."""
        traces, moves = dict.fromkeys(free, 0.0), dict.fromkeys(free, 0 * state.residual)
        for key, change in self._changes(state, set(free)):
            traces[key], moves[key] = np.vdot(state.inverse, change), change @ state.residual
        matrix = np.array([moves[key] for key in free])
        half = state.factor.half_solve(matrix.T)
        gradient = (np.array([traces[key] for key in free]) - matrix @ state.residual) / 2
        _, slopes, bends = _prior(state.values)
        places = [list(state.values).index(key) for key in free]
        return gradient + slopes[places], half.T @ half / 2 + bends[np.ix_(places, places)]

    def _changes(self, state: _State, free: set[Key]) -> Iterator[tuple[Key, Array]]:
        """Yield ∂M/∂θ for each free parameter."""
        values, main, joint = state.values, state.main, state.joint
        yield _NOISE, np.diag(np.exp(values[_NOISE]) * self._noise_shape)
        variances = {group: np.exp(values["variance", group]) for group in state.groups}
        for group, variance in variances.items():
            if ("variance", group) in free:
                yield ("variance", group), _product(group, main, joint, variance)
        if _STRENGTH in free and len(joint) > 2:
            yield _STRENGTH, _background(values, joint)
        slopes = _background_slopes(values, joint, {a for kind, a in free if kind == "reach"})
        for a, form in state.forms.items():
            if not free & {("length", a), ("share", a), ("reach", a)}:
                continue
            partners = sum(
                reduce(np.multiply, [joint[b] for b in group if b != a], variance)
                for group, variance in variances.items()
                if a in group and len(group) > 1
            )
            if a in slopes:
                partners = partners + slopes[a]
                yield ("reach", a), slopes[a] * joint[a]
            share = expit(values.get(("share", a), -np.inf))
            if ("length", a) in free:
                nudged = self._gram(a, replace(form, length=form.length * 1.003))
                slope = (nudged - main[a]) / np.log(1.003)
                yield ("length", a), slope * (variances.get((a,), 0.0) + (1 - share) * partners)
            if ("share", a) in free:
                yield ("share", a), (joint[a] - main[a]) * ((1 - share) * partners)

    def _gram(self, a: int, form: Form) -> Array:
        """Return the input's kernel on the rows, centred and scaled under a coarse law."""
        x = self.X[:, a]
        if not self.palette.has_form(a):
            return self.palette.spectrum(a, form).gram(x, x)
        unit, nodes, weights = self._binned(a, form.warp)
        kernel = form.kernel
        double_mean = weights @ (node_means := kernel(nodes[:, None], nodes) @ weights)
        size = 1 - weights @ node_means**2 / double_mean
        shift = kernel(unit[:, None], nodes) @ weights / np.sqrt(double_mean)
        gram = kernel(unit[:, None], unit)
        gram -= np.outer(shift, shift)
        gram *= 1 / max(size, 1e-12)
        gaps = np.isnan(x)
        gram[gaps] = gram[:, gaps] = 0
        return gram

    def _binned(self, a: int, warp: int) -> tuple[Array, Array, Array]:
        if (a, warp) not in self._bins:
            scale, law = self.palette.scales(a)[warp], self.palette.laws[a]
            nodes = scale(law.nodes)
            bins = (nodes * _N_BINS * (1 - 1e-9)).astype(int)
            weights, sums = np.bincount(bins, law.weights), np.bincount(bins, law.weights * nodes)
            used = weights > 0
            unit = np.nan_to_num(scale(self.X[:, a]))
            self._bins[a, warp] = unit, sums[used] / weights[used], weights[used]
        return self._bins[a, warp]


def _product(
    group: Group, main: dict[int, Array], joint: dict[int, Array], variance: float
) -> Array:
    product = (main if len(group) == 1 else joint)[group[0]] * variance
    for a in group[1:]:
        product *= joint[a]
    return product


def _first_reach(values: dict[Key, float], a: int) -> float:
    return float(np.clip(values.get(("variance", (a,)), -2.0), -12, -1))


def _background(values: dict[Key, float], joint: dict[int, Array]) -> Array:
    """Return c Σ_{|v| ≥ 2} Π_{a∈v} s_a k_a, one input at a time and with no cancellation."""
    mains, interactions = np.zeros((2, *next(iter(joint.values()), np.empty(0)).shape))
    for (kind, a), value in values.items():
        if kind == "reach":
            term = np.exp(value) * joint[a]
            interactions += term * (mains + interactions)
            mains += term
    return np.exp(values[_STRENGTH]) * interactions


def _background_slopes(
    values: dict[Key, float], joint: dict[int, Array], wanted: set[int]
) -> dict[int, Array]:
    """Return the background's derivative in k_a, c s_a (Π_{b≠a} (1 + s_b k_b) − 1)."""
    if not wanted:
        return {}
    factors = {
        a: 1 + np.exp(value) * joint[a] for (kind, a), value in values.items() if kind == "reach"
    }
    others: dict[int, Any] = dict.fromkeys(wanted, 1.0)
    for inputs in (list(factors), list(factors)[::-1]):
        running = 1.0
        for a in inputs:
            if a in wanted:
                others[a] = others[a] * running
            running = running * factors[a]
    return {a: np.exp(values[_STRENGTH] + values["reach", a]) * (others[a] - 1) for a in wanted}


def _as_family(form: Form, nu: float) -> Form:
    if nu == form.nu:
        return form
    length = np.log(form.length * _FAMILIES[nu] / _FAMILIES[form.nu])
    return replace(form, nu=nu, length=float(np.exp(np.clip(length, *_BOUNDS["length"]))))


def _prior(values: dict[Key, float]) -> tuple[float, Array, Array]:
    """Return minus the log prior, its gradient and its Hessian."""
    means, widths = np.array([_PRIORS.get(kind, (0.0, np.inf)) for kind, _ in values]).T
    offsets = np.array(list(values.values())) - means
    precision = np.diag(widths**-2.0)
    return float(offsets @ precision @ offsets / 2), precision @ offsets, precision
