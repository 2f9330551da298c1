"""The papers' qmax search."""

import numpy as np

from .._criterion import Criterion, Fit
from .._solver.working_set import Penalty, Stopping

#: The bisection ends when the μ that is too low is within this factor of the one returned.
_RESOLUTION = 1.01


def fit_at_most(criterion: Criterion, max_groups: int, floor: Penalty, stopping: Stopping) -> Fit:
    """Return the fit at about the lowest μ, not below the floor's, with few enough groups.

    It halves μ from μ_max, so that no large model is ever fitted, and then bisects.
    """
    best = criterion.fit(Penalty(max(criterion.mu_max, floor.mu), floor.gamma), stopping)
    too_low = None
    while best.penalty.mu > (floor.mu if too_low is None else _RESOLUTION * too_low):
        mu = best.penalty.mu
        mu = max(mu / 2, floor.mu) if too_low is None else mu * float(np.sqrt(too_low / mu))
        trial = criterion.fit(Penalty(mu, floor.gamma), stopping, best)
        if len(trial.expansion.groups) <= max_groups:
            best = trial
        else:
            too_low = mu
    return best
