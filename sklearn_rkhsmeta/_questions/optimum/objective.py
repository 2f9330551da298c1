"""What makes a design good, as the user states it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from ..sampling.event import read_range

#: The factor that turns each goal into a cost.
SIGNS = {"minimize": 1.0, "maximize": -1.0}
#: No quantile or reliability lies nearer than this to 0 or 1.
_LEAST_TAIL = 1e-6


@dataclass(frozen=True)
class Objective:
    """What `find_optimum` and `suggest_runs` are to aim for.

    Parameters
    ----------
    goal : {"minimize", "maximize"} or dict
        What to do with the output, or a dict of those by output. Several give a Pareto front. A
        classifier's outputs are the probability of its second class, or of each of three or more.
    constraints : dict, default=None
        From an output to its limits ``(low, high)``, in which either end may be None.
    uncertain : list of str or int, default=()
        The inputs that cannot be set, and follow their laws. All the others are chosen.
    quantile : float, default=None
        With it, a goal is that quantile of the output over the uncertain inputs, and not its mean.
        A high one guards against the worst case of "minimize", and a low one of "maximize".
    reliability : float, default=0.95
        The chance with which all the constraints must hold together, over the uncertain inputs and
        the model's own doubt. The noise of a run does not count.

    Examples
    --------
    >>> from sklearn_rkhsmeta import Objective
    >>> lightest = Objective({"mass": "minimize"}, constraints={"stress": (None, 6)})
    """

    goal: Any
    _: KW_ONLY
    constraints: Any = None
    uncertain: Any = ()
    quantile: float | None = None
    reliability: float = 0.95

    def __post_init__(self) -> None:
        words = (
            [word for _, word in self.goal.items()] if hasattr(self.goal, "items") else [self.goal]
        )
        if not (words and all(isinstance(word, str) and word in SIGNS for word in words)):
            raise ValueError(
                f"goal is {self.goal!r}; use 'minimize', 'maximize', or a dict of those by output."
            )
        for name, pair in self.constraints.items() if isinstance(self.constraints, Mapping) else ():
            read_range(pair, f"constraints[{name!r}]")
        for name in ("reliability", *("quantile",) * (self.quantile is not None)):
            value = getattr(self, name)
            if not (
                isinstance(value, Real) and 0.5 - abs(float(value) - 0.5) >= 0.99 * _LEAST_TAIL
            ):
                raise ValueError(f"{name} is {value!r}; give a probability from 1e-6 to 1 − 1e-6.")
