"""The parameters of an estimator that define its criterion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ._basis.choice import BasisChoice
from ._criterion import Plan
from ._inputs.groups import Candidates, read_candidates, read_group_weights
from ._inputs.header import Header
from ._inputs.inputs import Inputs
from ._inputs.monotone import constrains, read_signs
from ._inputs.study import Study
from ._solver.losses import BernoulliLoss, Response
from ._typing import Array, Group
from .kernels._families import Kernel
from .kernels._space import Space, read_kernels

#: Single precision serves a tolerance of at least this, and a spread of y within this factor of 1.
_SINGLE_TOL, _SINGLE_RANGE = 1e-4, 1e12


@dataclass(frozen=True, eq=False)
class Specification:
    """Each field but `response` is the parameter of that name, as the user gave it."""

    response: Response
    kernel: Any
    max_order: Any
    groups: Any
    mu_weights: Any
    gamma_weights: Any
    basis: str
    n_basis: int
    tol: float
    n_jobs: int | None
    max_groups: int | None = None
    baseline: Any = None
    #: None leaves them to the evidence of the runs.
    response_bounds: tuple[float, float] | None = None
    interactions: Any = None
    monotonic_cst: Any = None

    @property
    def lists_groups(self) -> bool:
        return self.groups is not None or self.interactions is not None

    @property
    def learns(self) -> bool:
        return isinstance(self.kernel, str) and self.kernel == "auto"

    @property
    def is_unlimited(self) -> bool:
        """Whether the model may hold any groups, and so a remainder."""
        return self.max_order == "auto" and not self.lists_groups and self.max_groups is None

    @property
    def is_monotone(self) -> bool:
        """Whether any input is constrained. The terms must then be the whole predictor."""
        return constrains(self.monotonic_cst)

    def signs(self, inputs: Inputs) -> dict[int, int]:
        """Return the sign of each monotone input, and refuse what contradicts it."""
        signs = read_signs(self.monotonic_cst, inputs)
        if signs and self.response.n_outputs > 1:
            raise ValueError(
                f"monotonic_cst is for the second of two classes, but y has "
                f"{self.response.n_outputs}. Fit one class against the rest."
            )
        if signs and self.groups is not None:
            groups = set(read_candidates(self.groups, 1, inputs.header))
            for a in signs:
                if (a,) not in groups and any(a in group for group in groups):
                    raise ValueError(
                        f"monotonic_cst names the column {inputs.names[a]!r}, but groups lacks its "
                        "main effect, and an interaction alone is never monotone. Add it to groups."
                    )
        return signs

    @property
    def has_classes(self) -> bool:
        return isinstance(self.response.loss, BernoulliLoss)

    def with_order(self, order: int) -> "Specification":
        """Say what ``max_order="auto"`` means."""
        return replace(self, max_order=order) if self.max_order == "auto" else self

    def plan(self, study: Study) -> tuple[Plan, list[Kernel]]:
        """Return the plan of a named kernel, and each input's kernel."""
        candidates = read_candidates(
            self.groups, self.max_order, study.inputs.header, self.interactions
        )
        kernels = read_kernels(self.kernel, study.inputs)
        in_range = 1 / _SINGLE_RANGE < study.runs.spread < _SINGLE_RANGE
        single = self.response.loss.quadratic and self.tol >= _SINGLE_TOL and in_range
        plan = Plan(
            Space(kernels, kernels),
            candidates,
            *self._weights(candidates, study.inputs.header),
            self.basis_choice(study, single),
            self.response,
        )
        return plan, [entry.given for entry in kernels]

    def basis_choice(self, study: Study, single: bool = False) -> BasisChoice:
        return BasisChoice(
            "spectral" if self.is_monotone else self.basis, self.n_basis, study.seed, single
        )

    def weights_reader(self, header: Header) -> Callable[[Sequence[Group]], tuple[Array, Array]]:
        """Return a function that gives the user's μ'_v and γ'_v of some groups."""

        def read(groups: Sequence[Group]) -> tuple[Array, Array]:
            return self._weights(Candidates.listed(groups), header)

        read([(a,) for a in range(len(header))])  # A bad setting is refused before learning.
        return read

    def _weights(self, candidates: Candidates, header: Header) -> tuple[Array, Array]:
        return (
            read_group_weights(self.mu_weights, candidates, header, "mu_weights", False),
            read_group_weights(self.gamma_weights, candidates, header, "gamma_weights", True),
        )
