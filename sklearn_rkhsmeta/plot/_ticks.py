"""Ticks whose labels do not overlap. This module is imported only once something is drawn."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import AutoLocator

from ._canvas import Axes

#: The width of a digit, and the least space between labels, in units of the font's size.
_DIGIT, _SPACE = 0.64, 0.6


class SpacedLocator(AutoLocator):
    """Matplotlib leaves room for labels of about four digits. For longer ones, this skips ticks."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        ticks, (left, right) = super().__call__(), sorted(axis.get_view_interval())
        shown = ticks[(ticks >= left) & (ticks <= right)]
        if len(shown) < 2:
            return ticks
        size = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        longest = max(map(len, axis.get_major_formatter().format_ticks(shown)))
        points = axis.axes.bbox.width * 72 / axis.figure.dpi
        step = points * (shown[1] - shown[0]) / (right - left)
        stride = int(np.ceil(size * (_DIGIT * longest + _SPACE) / max(step, 1.0)))
        return ticks if stride == 1 else shown[::stride]


def space_ticks(ax: Axes) -> None:
    """Replace the stock ticks of the horizontal axis. Those that the user chose are kept."""
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        ax.xaxis.set_major_locator(SpacedLocator())
        ax.xaxis.isDefault_majloc = True  # So dates still bring their own ticks.
