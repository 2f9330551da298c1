"""The covariance of the response under learned kernels, and its derivatives.

    M = Σ_v η_v Π_{a∈v} k_a + c Σ_{|v| ≥ 2} Π_{a∈v} s_a k_a + σ² W⁻¹ + a constant.

The second sum, the background, is optional. It lets a response have many small interactions at
the cost of one number s_a an input. In both sums an interaction has the kernels
(1 − ρ_a) k_a + ρ_a g_a g_aᵀ, where g_a is the main effect at unit variance: a response near a
product, or near a function of a sum, has interactions near Π g_a, which then cost one degree of
freedom each.

Symmetric matrices are held as their upper triangles, which halves the work.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import expit

from .._inputs.sample import Sample
from .._typing import Array, Group
from ..kernels._spectrum import Spectrum
from ..kernels._splines import SITES, interpolation_matrix
from .palette import Form, Palette

#: A parameter is a kind and its owner: "noise" (σ²), "variance" (η_v), "length", "share" (ρ_a),
#: "strength" (c) or "reach" (s_a). All are logarithms, except the share, a log-odds.
Key = tuple[str, Any]
NOISE: Key = ("noise", None)
STRENGTH: Key = ("strength", None)

_N_BINS = 48
_MEAN_VARIANCE = 10.0
_NUDGE = 1.003


class RowKernels:
    """The inputs' kernels on the rows of a sample, centred and scaled under a coarse law."""

    def __init__(self, palette: Palette, sample: Sample) -> None:
        self.palette, self.X, self.n = palette, sample.X, len(sample)
        self.noise_shape = 1 / (sample.weight * self.n)
        self.diagonal = np.cumsum(np.arange(1, self.n + 1)) - 1
        self._units: dict[tuple[int, int], tuple[Array, Array, Array, Array]] = {}

    def pack(self, matrix: Array) -> Array:
        return lapack.dtrttp(matrix.T)[0]

    def unpack(self, packed: Array) -> Array:
        """Return the matrix with only its upper triangle filled, which is all `Cholesky` reads."""
        return lapack.dtpttr(self.n, packed)[0]

    def times(self, packed: Array, vector: Array) -> Array:
        return blas.dspmv(self.n, 1.0, packed, vector)

    def plus_outer(self, packed: Array, factor: float, vector: Array) -> Array:
        """Add factor × vvᵀ in place."""
        return blas.dspr(self.n, factor, vector, packed, overwrite_ap=True)

    def gram(self, a: int, form: Form) -> Array:
        x = self.X[:, a]
        if not self.palette.has_form(a):
            return self.pack(self.palette.spectrum(a, form).gram(x, x))
        unit, distances, nodes, weights = self._on_unit(a, form.warp)
        kernel = form.kernel
        node_means = kernel(nodes[:, None], nodes) @ weights
        double_mean = weights @ node_means
        gram = kernel(distances, np.zeros(1))
        gram = self.plus_outer(gram, -1 / double_mean, kernel(unit[:, None], nodes) @ weights)
        gram *= 1 / max(1 - weights @ node_means**2 / double_mean, 1e-12)
        if np.isnan(x).any():
            gram *= self.plus_outer(np.zeros(len(gram)), 1.0, 1.0 * ~np.isnan(x))
        return gram

    def main_effect(self, a: int, form: Form, residual: Array) -> Spectrum | None:
        """Return Σ_i α_i k0(·, x_i) at unit variance, or None if the input has no other shape."""
        palette, x = self.palette, self.X[:, a]
        if len(palette.laws[a].nodes) <= 2:
            return None
        moments = palette.moments(a, form.warp)
        if palette.has_form(a):
            unit, _, nodes, weights = self._on_unit(a, form.warp)
            kernel, residual = form.kernel, residual * ~np.isnan(x)
            means = kernel(SITES[:, None], nodes) @ weights
            pull = weights @ kernel(nodes[:, None], unit) @ residual
            pull /= weights @ kernel(nodes[:, None], nodes) @ weights
            table = interpolation_matrix() @ (
                kernel(SITES[:, None], unit) @ residual - means * pull
            )
            table -= moments.mean @ table
        else:
            spectrum = palette.spectrum(a, form)
            table = spectrum.table @ (residual @ spectrum.values(x))
        size = np.sqrt(table @ (moments.second @ table))
        return Spectrum(moments.scale, table[:, None] / size, np.ones(1)) if size > 0 else None

    def _on_unit(self, a: int, warp: int) -> tuple[Array, Array, Array, Array]:
        """Return the rows on [0, 1], their differences, and the coarse law's nodes and weights."""
        if (a, warp) not in self._units:
            scale, law = self.palette.scales(a)[warp], self.palette.laws[a]
            nodes = scale(law.nodes)
            bins = (nodes * _N_BINS * (1 - 1e-9)).astype(int)
            weights, sums = np.bincount(bins, law.weights), np.bincount(bins, law.weights * nodes)
            used, unit = weights > 0, np.nan_to_num(scale(self.X[:, a]))
            distances = self.pack(unit[:, None] - unit)
            self._units[a, warp] = unit, distances, sums[used] / weights[used], weights[used]
        return self._units[a, warp]


@dataclass(frozen=True, eq=False)
class Covariance:
    """M at one setting. `shapes` holds each g_a on the rows; `main` and `joint` the kernels."""

    rows: RowKernels
    values: dict[Key, float]
    forms: dict[int, Form]
    shapes: Mapping[int, Array]
    main: dict[int, Array]
    joint: dict[int, Array]

    @classmethod
    def empty(cls, rows: RowKernels) -> "Covariance":
        return cls(rows, {NOISE: 0.0}, {}, {}, {}, {})

    @cached_property
    def variances(self) -> dict[Group, float]:
        return self._of_kind("variance")

    @cached_property
    def reaches(self) -> dict[int, float]:
        return self._of_kind("reach")

    @property
    def noise(self) -> float:
        return float(np.exp(self.values[NOISE]))

    def share(self, a: int) -> float:
        return float(expit(self.values.get(("share", a), -np.inf)))

    def changed(
        self,
        values: Mapping[Key, float],
        forms: Mapping[int, Form] | None = None,
        shapes: Mapping[int, Array] | None = None,
    ) -> "Covariance":
        """Return M at these values, with the parameters that their groups call for and no others.

        If `forms` are given, they hold the length scales; otherwise `values` do.
        """
        groups = [owner for kind, owner in values if kind == "variance"]
        if forms is None:
            lengths = {a: np.exp(value) for (kind, a), value in values.items() if kind == "length"}
            moved = {a for a in lengths if values["length", a] != self.values["length", a]}
            forms = self.forms | {a: replace(self.forms[a], length=lengths[a]) for a in moved}
        forms = {a: forms[a] for group in groups for a in group}
        shapes = self.shapes if shapes is None else shapes
        reaching = list(forms) if STRENGTH in values and len(forms) > 2 else []
        interacting = dict.fromkeys([*(a for g in groups if len(g) > 1 for a in g), *reaching])
        new = {key: v for key, v in values.items() if key[0] in ("noise", "variance", "strength")}
        for a, form in forms.items():
            if self.rows.palette.has_form(a):
                new["length", a] = float(np.log(form.length))
            if a in interacting and a in shapes:
                new["share", a] = values.get(("share", a), 0.0)
            if reaching:
                first = float(np.clip(values.get(("variance", (a,)), -2.0), -12, -1))
                new["reach", a] = values.get(("reach", a), first)
        result = Covariance(self.rows, new, forms, shapes, {}, {})
        for a, form in forms.items():
            same, share = self.forms.get(a) == form, result.share(a)
            result.main[a] = result.joint[a] = self.main[a] if same else self.rows.gram(a, form)
            if same and shapes is self.shapes and share == self.share(a):
                result.joint[a] = self.joint[a]
            elif share:
                result.joint[a] = self.rows.plus_outer(
                    (1 - share) * result.main[a], share, shapes[a]
                )
        return result

    def matrix(self) -> Array:
        total = self._background + _MEAN_VARIANCE
        for group, variance in self.variances.items():
            total = blas.daxpy(self._kernel(group), total, a=variance)
        total[self.rows.diagonal] += self.noise * self.rows.noise_shape
        return self.rows.unpack(total)

    def derivatives(self, free: set[Key]) -> Iterator[tuple[Key, float, Array]]:
        """Yield each free parameter but the noise, with ∂M/∂θ as a factor and a matrix."""
        for group, variance in self.variances.items():
            if ("variance", group) in free:
                yield ("variance", group), variance, self._kernel(group)
        if STRENGTH in free:
            yield STRENGTH, 1.0, self._background
        inputs = {a for kind, a in free if kind in ("length", "share", "reach")}
        for a, slope in self._slopes(inputs):
            # From here `slope` becomes ∂M/∂(joint kernel of a).
            if a in self.reaches:
                yield ("reach", a), 1.0, slope * self.joint[a]
            for group, variance in self.variances.items():
                if a in group and len(group) > 1:
                    others = reduce(np.multiply, [self.joint[b] for b in group if b != a])
                    slope = blas.daxpy(others, slope, a=variance)
            slope *= 1 - self.share(a)
            if self.share(a):
                yield ("share", a), 1.0, (self.joint[a] - self.main[a]) * slope
            if ("length", a) in free:
                change = self.rows.gram(
                    a, replace(self.forms[a], length=self.forms[a].length * _NUDGE)
                )
                change -= self.main[a]
                slope += self.variances.get((a,), 0.0)
                change *= slope
                yield ("length", a), 1 / np.log(_NUDGE), change

    def _of_kind(self, wanted: str) -> dict[Any, float]:
        return {o: float(np.exp(v)) for (kind, o), v in self.values.items() if kind == wanted}

    def _kernel(self, group: Group) -> Array:
        return reduce(
            np.multiply, [(self.main if len(group) == 1 else self.joint)[a] for a in group]
        )

    @cached_property
    def _factors(self) -> dict[int, Array]:
        """Each 1 + s_a k_a."""
        ones = np.ones(self.rows.diagonal[-1] + 1)
        return {a: blas.daxpy(self.joint[a], ones.copy(), a=s) for a, s in self.reaches.items()}

    @cached_property
    def _background(self) -> Array:
        """c (Π (1 + s_a k_a) − 1 − Σ s_a k_a)."""
        total = np.ones(self.rows.diagonal[-1] + 1)
        for factor in self._factors.values():
            total *= factor
        for a, reach in self.reaches.items():
            total = blas.daxpy(self.joint[a], total, a=-reach)
        total -= 1
        total *= np.exp(self.values.get(STRENGTH, 0.0))
        return total

    def _slopes(self, inputs: set[int]) -> Iterator[tuple[int, Array]]:
        """Yield the background's derivative in each k_a, c s_a (Π_{b≠a} (1 + s_b k_b) − 1)."""
        ones = np.ones(self.rows.diagonal[-1] + 1)
        if not self.reaches:
            yield from ((a, 0 * ones) for a in sorted(inputs))
            return
        before, running = {}, ones
        for a, factor in self._factors.items():
            before[a], running = running, running * factor
        running = ones.copy()
        for a, factor in reversed(self._factors.items()):
            if a in inputs:
                slope = before[a] * running
                slope -= 1
                slope *= np.exp(self.values[STRENGTH]) * self.reaches[a]
                yield a, slope
            running *= factor
