"""The law of the output."""

from typing import Any, Literal

import numpy as np
from scipy.special import ndtr

from .._linalg import evenly_spaced
from .._questions.propagation.distribution import OutputDistribution, quantile_bands, sample_of
from . import _canvas as canvas
from ._canvas import Axes
from ._checks import check_type

#: For each kind, the label of the vertical axis and the normal scores of the quantiles drawn.
_KINDS = {
    "cumulative": ("probability of a lower value", np.linspace(-2.8, 2.8, 113)),
    "above": ("probability of a higher value", np.linspace(-2.0, 4.76, 113)),
    "below": ("probability of a lower value", np.linspace(-4.76, 2.0, 113)),
}
#: Along many outputs, these quantiles are drawn at no more than this many of them.
_FAN, _FAN_OUTPUTS = {"95%": 0.95, "median": 0.5, "5%": 0.05}, 200


@canvas.drawing
def distribution(
    output_distribution: OutputDistribution,
    *,
    kind: Literal["cumulative", "above", "below"] = "cumulative",
    output: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the output's distribution function, with the band of its quantiles' intervals.

    Values that no run reached are shaded. Of many outputs, the median and the 5% and 95%
    quantiles are drawn along them, unless one is chosen.

    Parameters
    ----------
    output_distribution : OutputDistribution
        The result of `propagate`.
    kind : {"cumulative", "above", "below"}, default="cumulative"
        The whole law, or its upper or lower tail on a logarithmic scale, down to 1e-6.
    output : str or int, default=None
        One of many outputs, by name or position.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, plot, propagate
    >>> X, y = datasets.ishigami().sample(200, random_state=0)
    >>> law = propagate(RKHSRidgeGroupSparse().fit(X, y), random_state=0)
    >>> plot.distribution(law, kind="above").get_ylabel()
    'probability of a higher value'
    """
    law = output_distribution
    check_type(law, OutputDistribution, "output_distribution", "the result of propagate(model)")
    if not (isinstance(kind, str) and kind in _KINDS):
        raise ValueError(f"kind is {kind!r}; use one of {list(_KINDS)}.")
    if output is None and len(law.output_names) > 1:
        if kind != "cumulative":
            raise ValueError(f"kind is {kind!r}, which draws one output's tail; give output too.")
        return _fan(law, canvas.axes(ax))
    j, (label, scores) = sample_of(law).outputs.position(output, "output"), _KINDS[kind]
    values, low, high = quantile_bands(law, [j], ndtr(scores))[:, 0]
    ax, heights = canvas.axes(ax, 5.8), ndtr(-scores if kind == "above" else scores)
    if np.isnan(values).any():
        return canvas.say(ax, "No run gave this output.")
    (line,) = ax.plot(values, heights, label="model")
    if not np.isnan(low).any():
        style: dict[str, Any] = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
        ax.fill_betweenx(heights, low, high, label=_interval_name(law), **style)
    _shade_beyond(ax, *sample_of(law).outputs.spans[:, j])
    ax.set(xlabel=canvas.labels([law.output_names[j]])[0], ylabel=label)
    ax.set(**{"ylim": (0, 1)} if kind == "cumulative" else {"yscale": "log", "ylim": (1e-6, 1)})
    ax.legend(loc="lower left" if kind == "above" else "lower right", fontsize="small")
    return ax


def _interval_name(law: OutputDistribution) -> str:
    return f"{100 * law.confidence_level:g}% interval"


def _shade_beyond(ax: Axes, least: float, greatest: float) -> None:
    left, right = ax.get_xlim()
    spans = [(a, b) for a, b in ((left, min(least, right)), (max(greatest, left), right)) if a < b]
    for number, span in enumerate(spans):
        label = None if number else "beyond the runs"
        ax.axvspan(*span, color="0.92", linewidth=0, zorder=0, label=label)
    ax.set_xlim(left, right)


def _fan(law: OutputDistribution, ax: Axes) -> Axes:
    shown = evenly_spaced(len(law.output_names), _FAN_OUTPUTS)
    bands = quantile_bands(law, shown, np.array([*_FAN.values()]))
    x = canvas.output_positions(ax, law.output_names)[shown]
    order = canvas.in_order(x)
    for name, (values, low, high) in zip(_FAN, bands[:, order].transpose(2, 0, 1), strict=True):
        (line,) = ax.plot(x[order], values, label=name)
        ax.fill_between(x[order], low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    has_bands = sample_of(law).draws.size
    ax.set(xlabel="output", ylabel="quantile" + (f", with {_interval_name(law)}" * bool(has_bands)))
    canvas.legend_beside(ax)
    canvas.note_omitted(ax, len(shown), len(law.output_names), "outputs")
    return ax
