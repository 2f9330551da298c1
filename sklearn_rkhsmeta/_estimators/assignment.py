"""What a model of many outputs tells the fit of one of them, and what it hears back."""

from dataclasses import dataclass

from .._learning.dense.pooled import Guide
from .._typing import Array


@dataclass(eq=False)
class Assignment:
    """If it `skips_gaps`, NaN in y is a value that is missing, and not for this fit to explain.

    A fit that learns leaves the held-out `residuals` of the rows that it was given, or NaN.
    """

    guide: Guide | None = None
    skips_gaps: bool = False
    residuals: Array | None = None
