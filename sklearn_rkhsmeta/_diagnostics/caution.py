"""How a reason for doubt reaches the user."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

#: `fit` warns of these, because the indices may be far off though nothing else looks wrong.
_WARNED = ("design", "outliers")
_is_quiet = ContextVar("is_quiet", default=False)


class Caution(str):
    """A reason to doubt a model's indices. It is the sentence itself, with a `kind`.

    Parameters
    ----------
    text : str
        What was found, what it means for the indices, and the remedy.
    kind : str
        One of "constant", "poor_fit", "dependence", "design", "gaps", "outliers", "tails",
        "clusters", "drift", "failed" and "constraint". An `Optimum` may also have "infeasible",
        and a `Calibration` "misfit", "discrepancy", "surrogate", "boundary" and "mixing".

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSGroupLasso
    >>> model = RKHSGroupLasso().fit([[0.0], [1.0], [2.0]], [5.0, 5.0, 5.0])
    >>> [caution.kind for caution in model.summary().cautions]
    ['constant']
    """

    kind: str

    def __new__(cls, text: str, kind: str) -> Self:
        caution = super().__new__(cls, text)
        caution.kind = kind
        return caution

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (str(self), self.kind)


class SensitivityWarning(UserWarning):
    """The warning that `fit` gives with a "design" or an "outliers" caution.

    `propagate`'s results and `exceedance_indices` give it for an event beyond the runs, or where
    runs fail. `find_optimum` gives it for constraints that no design meets, and `calibrate` for
    measurements that no inputs explain.
    """


@contextmanager
def unwarned() -> Iterator[None]:
    """Keep `warn_of` quiet in this thread. A filter of warnings would be every thread's."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn_of(cautions: Iterable[Caution], stacklevel: int = 3) -> None:
    """Give the warnings, by default at the line that called this function's caller."""
    for caution in cautions:
        if caution.kind in _WARNED and not _is_quiet.get():
            warnings.warn(caution[0].upper() + caution[1:], SensitivityWarning, stacklevel)
