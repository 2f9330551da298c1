"""Reading the parameter ``monotonic_cst``."""

from numbers import Real
from typing import Any

from .inputs import Inputs


def constrains(setting: Any) -> bool:
    """Whether the setting has any entry but 0."""
    if setting is None:
        return False
    entries = dict(setting.items()).values() if hasattr(setting, "items") else setting
    return any(not (sign is None or (isinstance(sign, Real) and sign == 0)) for sign in entries)


def read_signs(setting: Any, inputs: Inputs) -> dict[int, int]:
    """Return 1 for each input in which the model must not fall, and −1 where it must not rise."""
    if setting is None:
        return {}
    # A Series is matched by its labels, as a dict is.
    entries = dict(setting.items()) if hasattr(setting, "items") else list(setting)
    signs = {}
    for a, sign in enumerate(inputs.header.per_column(entries, "monotonic_cst")):
        column = inputs[a]
        if not (sign is None or (isinstance(sign, Real) and sign in (-1, 0, 1))):
            raise ValueError(
                f"monotonic_cst is {sign!r} for the column {column.name!r}; use 1 for increasing, "
                "-1 for decreasing, or 0 for no constraint."
            )
        if not sign:
            continue
        if column.levels is not None:
            raise ValueError(
                f"monotonic_cst names the column {column.name!r}, which is categorical, so its "
                "levels have no order. Convert it to numbers, or leave it unconstrained."
            )
        if column.law.period is not None:
            raise ValueError(
                f"monotonic_cst and periodic both name the column {column.name!r}, but only a "
                "constant is both monotone and periodic. Keep one of them."
            )
        signs[a] = 1 if sign == 1 else -1
    return signs
