"""Finding a ripple along one input, which a gradient does not find from afar."""

import numpy as np

from .kriging import Kriging
from .rich_parts import Ripple

#: A ripple has from this many periods to one for this many sites, or this many at most.
_LEAST_PERIODS, _SITES_A_PERIOD, _MOST_PERIODS = 2.5, 4, 48
#: A peak is tried if its χ² is above this. Among all the frequencies, chance gives about 15.
_RIPPLE_SCORE = 20.0


def ripple(kriging: Kriging) -> Ripple | None:
    """Return the peak of the periodograms of the held-out errors, if it stands out."""
    points, best = kriging.sites.points, (_RIPPLE_SCORE, -1, 0.0)
    errors = kriging.weights / np.sqrt(kriging.precision.diagonal())
    errors = errors / np.sqrt(np.mean(errors**2) + 1e-300)
    for column in points.numeric.tolist():
        u = points.centred[:, column]
        n_most = min(len(np.unique(u)) / _SITES_A_PERIOD, _MOST_PERIODS)
        rates = 2 * np.pi * np.arange(_LEAST_PERIODS, n_most, 0.25)
        if len(rates):
            waves = np.tile(np.exp(0.5j * np.pi * u), (len(rates), 1))
            waves[0] = errors * np.exp(1j * rates[0] * u)
            scores = 2 * np.abs(np.cumprod(waves, axis=0).sum(axis=1)) ** 2 / len(u)
            best = max(best, (scores.max(), column, rates[scores.argmax()]))
    return None if best[1] < 0 else Ripple(np.array([-1.0, best[2]]), best[1])
