"""Randomized pick-freeze (De Castro and Janon, 2015): the few inputs that matter among many."""

from .design import PickFreezeDesign
from .evaluation import randomized_pick_freeze
from .planning import PickFreezePlan, plan_pick_freeze
from .result import PickFreezeResult

__all__ = [
    "PickFreezeDesign",
    "PickFreezePlan",
    "PickFreezeResult",
    "plan_pick_freeze",
    "randomized_pick_freeze",
]
