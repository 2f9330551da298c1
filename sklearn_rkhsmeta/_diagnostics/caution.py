"""How a reason for doubt reaches the user."""

from typing import Self


class Caution(str):
    """A reason to doubt a model's indices. It is the sentence itself, with a `kind`.

    Parameters
    ----------
    text : str
        What was found, what it means for the indices, and the remedy.
    kind : str
        One of "constant", "poor_fit", "dependence", "design", "gaps", "outliers" and "clusters".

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
    """The warning that `fit` gives with a "design" or an "outliers" caution."""
