"""Ticks whose labels do not overlap. This module is imported only once something is drawn."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import AutoLocator

#: The width of a digit, and the least space between labels, in units of the font's size.
_DIGIT, _SPACE = 0.64, 0.6


class SpacedLocator(AutoLocator):
    """Matplotlib leaves room for labels of about four digits. This measures them."""

    def __call__(self) -> Any:
        ticks = super().__call__()
        for n_bins in range(len(ticks) - 2, 0, -1):
            if self._fit(ticks):
                break
            self.set_params(nbins=n_bins)
            ticks = super().__call__()
        self.set_params(nbins="auto")
        return ticks

    def _fit(self, ticks: Any) -> bool:
        axis: Any = self.axis
        size = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
        points = axis.axes.bbox.width * 72 / axis.figure.dpi
        step = points * (ticks[1] - ticks[0]) / np.ptp(axis.get_view_interval())
        return bool(step >= size * (_DIGIT * longest + _SPACE))


def space_ticks(ax: Axes) -> None:
    """Replace the stock ticks of the horizontal axis. Those that the user chose are kept."""
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        ax.xaxis.set_major_locator(SpacedLocator())
        ax.xaxis.isDefault_majloc = True  # So dates still bring their own ticks.
