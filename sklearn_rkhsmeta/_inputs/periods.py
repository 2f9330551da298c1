"""Inputs that wrap round, such as the hour of the day or a bearing."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .input import Input
from .inputs import Inputs

#: Values that are closer than this share of a period to the same phase differ only by rounding.
_SAME_PHASE = 1e-9


def with_periods(inputs: Inputs, periodic: Any) -> Inputs:
    """Give each input that the parameter ``periodic`` names its period."""
    if periodic is None:
        return inputs
    periods = inputs.header.per_column(periodic, "periodic")
    members = (
        each if period is None else _with_period(each, period)
        for each, period in zip(inputs, periods, strict=True)
    )
    return replace(inputs, members=tuple(members))


def _with_period(column: Input, period: Any) -> Input:
    if isinstance(period, bool) or not (isinstance(period, Real) and 0 < float(period) < np.inf):
        raise ValueError(
            f"periodic gives the column {column.name!r} the period {period!r}; a period is a "
            "positive, finite number in the column's units, such as 24 for hours."
        )
    if column.levels is not None:
        raise ValueError(
            f"periodic names the column {column.name!r}, which is categorical, so its levels have "
            "no order to wrap round. Convert it to numbers, or take it out of periodic."
        )
    law = replace(column.law, period=float(period))
    phases = law.position(law.nodes)
    has_phases = np.any(np.minimum(phases, 1 - phases) > _SAME_PHASE)
    return replace(column, law=law, varies=column.varies and bool(has_phases))
