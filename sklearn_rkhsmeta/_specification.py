"""The parameters of an estimator that define its criterion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ._basis.choice import BasisChoice
from ._criterion import Plan
from ._inputs.groups import Candidates, read_candidates, read_group_weights
from ._inputs.training import Training
from ._solver.losses import BernoulliLoss, Response, SquaredLoss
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

    @property
    def learns(self) -> bool:
        return isinstance(self.kernel, str) and self.kernel == "auto"

    @property
    def is_cosso(self) -> bool:
        """Whether the criterion is a likelihood with no γ."""
        return not isinstance(self.response.loss, SquaredLoss)

    @property
    def has_classes(self) -> bool:
        return isinstance(self.response.loss, BernoulliLoss)

    def plan(self, training: Training) -> tuple[Plan, list[Kernel]]:
        """Return the plan of a named kernel, and each input's kernel."""
        candidates = read_candidates(self.groups, self.max_order, training.names)
        kernels = read_kernels(self.kernel, training.columns, training.laws)
        in_range = 1 / _SINGLE_RANGE < training.sample.spread < _SINGLE_RANGE
        single = self.response.loss.quadratic and self.tol >= _SINGLE_TOL and in_range
        plan = Plan(
            Space(kernels, kernels),
            candidates,
            *self._weights(candidates, training.names),
            self.basis_choice(training, single),
            self.response,
        )
        return plan, [entry.kernel for entry in kernels]

    def basis_choice(self, training: Training, single: bool = False) -> BasisChoice:
        return BasisChoice(self.basis, self.n_basis, training.seed, single)

    def weights_reader(
        self, names: Sequence[str]
    ) -> Callable[[Sequence[Group]], tuple[Array, Array]]:
        """Return a function that gives the user's μ'_v and γ'_v of some groups."""

        def read(groups: Sequence[Group]) -> tuple[Array, Array]:
            return self._weights(Candidates.listed(groups), names)

        read([(a,) for a in range(len(names))])  # A bad setting is refused before learning.
        return read

    def _weights(self, candidates: Candidates, names: Sequence[str]) -> tuple[Array, Array]:
        return (
            read_group_weights(self.mu_weights, candidates, names, "mu_weights", False),
            read_group_weights(self.gamma_weights, candidates, names, "gamma_weights", True),
        )
