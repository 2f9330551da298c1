"""Surrogates that correct a baseline B: y = b B(x) + δ(x, B(x)).

δ is any of the usual candidates, with B as one more input. So it can be the discrepancy of Kennedy
and O'Hagan (2000), or a nonlinear function of the baseline as in Perdikaris et al. (2017).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.interpolate import CubicSpline

from .._inputs.baseline import Baseline
from .._inputs.header import Header
from .._inputs.input import Input
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._typing import Array
from ..kernels._families import Categorical, Kernel, Matern
from .candidates import candidates
from .cross_validation import Candidate
from .learned import TOP_ORDER, whole_scope
from .learner import Learner, Normal, Paths
from .library import KernelLibrary
from .problem import LearningProblem
from .warps import UNBOUNDED, Warp

#: The variances of a linear discrepancy that are tried, over that of the noise.
_LINEAR_SIZES = np.r_[0.0, np.geomspace(1e-2, 1e8, 21)]
#: A discrepancy is validated again, with b too, if its error is within this factor of the best.
_NEAR = 3.0
#: A section is interpolated between this many values of its input.
_KNOTS = 48


@dataclass(frozen=True, eq=False)
class _Shifted(Warp):
    """The `inner` warp of y less each row's one of the `offsets`."""

    inner: Warp
    offsets: Array = field(repr=False)

    def __call__(self, y: Array) -> Array:
        return self.inner(y - self.offsets)

    def at(self, parameters: Array) -> "_Shifted":
        return replace(self, inner=self.inner.at(parameters))

    def log_slope(self, y: Array) -> Array:
        """The skew of a discrepancy says nothing of that of y."""
        return np.zeros_like(y)

    @property
    def is_straight(self) -> bool:
        return self.inner.is_straight and self.bounds == UNBOUNDED

    def _inverse(self, t: Array) -> Array:
        return self.offsets + self.inner.inverse(t)


@dataclass(frozen=True, eq=False)
class Corrected(Learner):
    """The `baseline` times `slope`, plus the `discrepancy`, whose values lay within `span`."""

    baseline: Baseline
    slope: float
    discrepancy: Learner
    span: tuple[float, float]

    @property
    def kernels(self) -> dict[int, Kernel]:
        """The baseline may use any input."""
        inputs, own = self.baseline.inputs, self.discrepancy.kernels
        usual = {a: Matern() if inputs[a].levels is None else Categorical() for a in inputs.varying}
        return {a: own.get(a, kernel) for a, kernel in usual.items()}

    def given(self, runs: Runs) -> "Corrected":
        return replace(self, discrepancy=self.discrepancy.given(self.left_of(runs)))

    def left_of(self, runs: Runs) -> Runs:
        """Return the runs as the discrepancy takes them. Its warp holds only within the span."""
        X = self._extended(runs.X)
        return replace(runs, X=X, y=np.clip(runs.y - self.slope * X[:, -1], *self.span))

    def thinned(self, n_draws: int | None) -> "Corrected":
        return replace(self, discrepancy=self.discrepancy.thinned(n_draws))

    def normals(
        self, X: Array, with_variance: bool = False, clusters: Array | None = None
    ) -> list[Normal]:
        extended = self._extended(X)
        normals = self.discrepancy.normals(extended, with_variance, clusters)
        if with_variance:
            doubt = self.slope**2 * self.baseline.variances(X)
            normals = [replace(n, variance=n.variance + doubt / n.slope**2) for n in normals]
        return [replace(n, warp=_Shifted(n.warp, self.slope * extended[:, -1])) for n in normals]

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        """The baseline is asked only about values that the input law can give."""
        knots, moved = {}, []
        for a, grid in grids.items():
            own = self.baseline.inputs[a]
            knots[a] = np.unique(own.draw(own.law.rank(grid)))
            if own.levels is None and len(knots[a]) > _KNOTS:
                knots[a] = knots[a][np.linspace(0, len(knots[a]) - 1, _KNOTS).round().astype(int)]
            moved.append(np.repeat(X, len(knots[a]), axis=0))
            moved[-1][:, a] = np.tile(knots[a], len(X))
        means = np.split(self.mean(np.vstack(moved)), np.cumsum([len(each) for each in moved]))
        return {
            a: _interpolated(knots[a], own.reshape(len(X), -1), grids[a])
            for a, own in zip(grids, means, strict=False)
        }

    def paths(self, n_draws: int, rng: np.random.Generator) -> Paths:
        own, errors = self.discrepancy.paths(n_draws, rng), self.baseline.errors(n_draws, rng)

        def at(X: Array) -> Array:
            extended = self._extended(X)
            variance = np.maximum(self.discrepancy.thinned(2).moments(extended).variance, 1e-300)
            whole = variance + self.slope**2 * self.baseline.variances(X)
            return (np.sqrt(variance) * own(extended) + self.slope * errors(X)) / np.sqrt(whole)

        return at

    def _covariances(self, X: Array) -> Iterator[Array]:
        return self.discrepancy._covariances(self._extended(X))

    def _extended(self, X: Array) -> Array:
        return np.asfortranarray(np.column_stack([X, self.baseline.values(X)]))


def _interpolated(knots: Array, values: Array, grid: Array) -> Array:
    if len(knots) == 1:
        return np.repeat(values, len(grid), axis=1)
    return CubicSpline(knots, values, axis=1)(grid.clip(knots[0], knots[-1]))


def corrected_candidates(
    study: Study, problem: LearningProblem, baseline: Baseline, report: Callable[[str], None]
) -> list[Candidate]:
    """Learn the discrepancy as a response of its own, then validate it with each fold's b."""
    runs, values = problem.runs, baseline.values(problem.runs.X)
    if np.ptp(values) == 0:
        return []
    slope = _slope(runs, baseline)
    left = runs.y - slope * values
    span = float(left.min()), float(left.max())
    extended = replace(runs, X=np.asfortranarray(np.column_stack([runs.X, values])), y=left)
    members = (*study.inputs, Input("baseline").with_law(values, runs.weight, None))
    inputs = replace(study.inputs, members=members, header=Header((None,) * len(members)))
    library = KernelLibrary(replace(study, inputs=inputs, runs=extended))
    scope = whole_scope(len(inputs), TOP_ORDER)
    inner = LearningProblem(library, extended, scope, scope, UNBOUNDED, problem.seed)
    found = [inner.constant, *candidates(inner, lambda line: report(f"discrepancy, {line}"))]

    def corrected(own: Candidate) -> Candidate:
        whole = Corrected(baseline, slope, own.learner, span)

        def refit(rows: Runs, fold: int) -> Corrected:
            anew = replace(whole, slope=_slope(rows, baseline, slope))
            return replace(anew, discrepancy=own.refit(anew.left_of(rows), fold))

        return problem.validated(whole, refit)

    least = min(map(inner.error, found))
    return [corrected(each) for each in found if inner.error(each) <= _NEAR * least]


def _slope(runs: Runs, baseline: Baseline, otherwise: float = 0.0) -> float:
    """Return b by generalised least squares, beside a linear δ of the likeliest size.

    A trend in the inputs is thus not put down to the baseline. b falls a hair short, so that
    something is left to learn even of an exact multiple.
    """
    rows, inputs = runs.by_precision, baseline.inputs
    numeric = inputs.filled(rows.X)[:, [a for a in inputs.varying if inputs[a].levels is None]]
    columns = np.column_stack([rows.y, baseline.values(rows.X), numeric])
    columns = (columns - rows.weight @ columns) * np.sqrt(rows.weight)[:, None]
    sizes = np.linalg.norm(columns, axis=0)
    if len(rows) < 3 or not sizes[:2].all():
        return otherwise
    pair, trends = np.hsplit(columns / np.where(sizes > 0, sizes, 1.0), [2])
    vectors, values, _ = np.linalg.svd(trends, full_matrices=False)
    along, found = vectors.T @ pair, []
    across = (pair - vectors @ along).T @ (pair - vectors @ along)
    for variances in 1 + np.outer(_LINEAR_SIZES, values**2):
        (yy, yb), (_, bb) = across + along.T / variances @ along
        misfit = max(yy - yb**2 / bb, 1e-16)
        found.append(
            ((len(rows) - 2) * np.log(misfit) + np.log(variances).sum() + np.log(bb), yb / bb)
        )
    return float(min(found)[1] * sizes[0] / sizes[1] * (1 - 1e-7))
