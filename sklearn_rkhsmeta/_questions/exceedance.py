"""Which inputs decide whether an output passes a limit?

The indices of the event's indicator come from pick-freeze on points of the event. With I the
indicator, p its mean, and x a point of the law given I = 1:

    total_a        P(I = 0 once input a of x is drawn anew) / (1 − p)
    first order_a  (P(I = 1 once all but input a of x are drawn anew) − p) / (1 − p)

Both are shares of points, so their error does not grow as the event gets rarer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._diagnostics.caution import Caution
from .._emulator.access import emulator_of
from .._limits import check_memory
from .._parallel import own_threads
from .._seeds import generator
from .._sensitivity.tables import Report, Shown, import_pandas
from .._typing import Array
from .sampling.event import Event, Support, warn
from .sampling.importance import N_DECADES, SamplingLaw, law_of_events
from .sampling.under_law import UnderLaw

#: Points are drawn about the event in batches of this size, and in at most this many batches.
_BATCH, _MOST_BATCHES = 4096, 5
#: That ends when the effective number of points inside is the first. Under the second, it failed.
_ENOUGH_INSIDE, _LEAST_INSIDE = 600, 40
#: The indices take about this many predictions, for at least and at most so many points.
_N_PREDICTIONS, _LEAST_POINTS, _MOST_POINTS = 2**15, 1024, 8192
#: The inputs' tabulated laws say nothing of events rarer than this.
_LEAST_PROBABILITY = 0.1 ** (N_DECADES + 2)


@dataclass(frozen=True, repr=False, eq=False)
class ExceedanceIndices(Shown):
    """The result of `exceedance_indices`. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    feature_names : tuple of str
        The columns' names, or x0, x1, ...
    first_order : ndarray of shape (n_features,)
        Var P(event | x_a) / Var I, for the event's indicator I: how far this input alone decides.
    total : ndarray of shape (n_features,)
        E Var(I | the others) / Var I. For a rare event, it is the chance that the event would
        not have happened with this input drawn anew.
    event : str
        The event, as an inequality.
    probability : float
        Its probability under the fitted function. `propagate` gives an interval too.
    cautions : tuple of Caution
        Reasons to doubt the indices.
    """

    feature_names: tuple[str, ...]
    first_order: Array
    total: Array
    event: str
    probability: float
    cautions: tuple[Caution, ...] = ()

    def to_frame(self) -> Any:
        """Return the indices as a pandas frame.

        Returns
        -------
        pandas.DataFrame
            One row an input, with the columns first_order and total.
        """
        pd = import_pandas()
        values = {"first_order": self.first_order, "total": self.total}
        return pd.DataFrame(values, index=pd.Index(self.feature_names, name="input"))

    def _report(self) -> Report:
        title = f"Indices of the event {self.event}, of probability {self.probability:.2g}"
        rows = [
            [self.feature_names[a], f"{self.first_order[a]:.2f}", f"{self.total[a]:.2f}"]
            for a in np.argsort(-self.total, kind="stable")
        ]
        return Report(title, [(["input", "first order", "total"], rows)], self.cautions)


class UnresolvedEventError(ValueError):
    """The event is too rare, or too nearly certain, to have indices."""


def exceedance_indices(
    model: object,
    *,
    above: Any = None,
    below: Any = None,
    input_distribution: Any = None,
    random_state: Any = None,
) -> ExceedanceIndices:
    """Return the Sobol indices of the event that the output passes a limit.

    They share out the variance of the event's indicator, for the function that ``predict``
    computes, without noise. Their sampling error is about 0.02. An event too rare to resolve, as
    one below 1e-8 is, raises an error. A `SensitivityWarning` says if the event lies beyond the
    runs, or where runs fail.

    Parameters
    ----------
    model : estimator
        A fitted model of this package. For counts and other families the limit is on the
        predicted mean, and for two classes on the probability of the second.
    above, below : float, dict or Series, default=None
        The limit. With both, the event is that the output lies between them. Of many outputs,
        name the one that has the limit, as in ``above={"stress": 270}``.
    input_distribution : distribution, list or dict, default=None
        Another law for the inputs, as in ``summary``.
    random_state : int, RandomState or None, default=None
        Seeds the sample.

    Returns
    -------
    ExceedanceIndices
        With ``first_order``, ``total`` and ``to_frame()``. It prints by column name.

    Examples
    --------
    The first input has most of the variance, but only the second can take the output past 3.

    >>> from scipy.stats import uniform
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, exceedance_indices, initial_runs
    >>> X = initial_runs([uniform(), uniform()], 60, random_state=0)
    >>> y = 3 * X[:, 0] + 3 * X[:, 1] ** 20
    >>> model = RKHSMetaModelCV(input_distribution=uniform(), random_state=0).fit(X, y)
    >>> int(model.total_indices_.argmax())
    0
    >>> int(exceedance_indices(model, above=3.5, random_state=0).total.argmax())
    1
    """
    under = UnderLaw.read(emulator_of(model), input_distribution).independent("exceedance_indices")
    event = Event.read(above, below, under.emulator.outputs, False)
    n_outputs = len(under.emulator.outputs)
    if n_outputs > 1 and len(event.limited) != 1:
        raise ValueError(
            f"The model has {n_outputs:,} outputs, and exceedance_indices takes one limit. Name "
            f"its output, as in above={{{under.emulator.outputs.names[0]!r}: 1.0}}."
        )
    with own_threads():
        output = 0 if n_outputs == 1 else int(event.limited[0])
        indices, cautions = indices_of_event(under, event, output, generator(random_state))
    warn(cautions)
    return indices


def indices_of_event(
    under: UnderLaw, event: Event, output: int, rng: np.random.Generator
) -> tuple[ExceedanceIndices, tuple[Caution, ...]]:
    """Return the indices, and those of their cautions that are about the event itself."""
    emulator, n_inputs, used = under.emulator, len(under.inputs), under.emulator.used
    mean = partial(emulator.mean, outputs=np.array([output]))
    text = event.text(output, emulator.outputs.names[output])
    check_memory(8 * _MOST_POINTS * n_inputs, f"Points of {n_inputs:,} inputs", "Fit fewer.")
    # An event and its complement have the same indices, and the rarer one gives them best.
    is_rarer = event.holds(mean(under.inputs.draw(256, rng)), output).mean() <= 0.5

    def is_inside(X: Array) -> Array:
        return event.holds(mean(X)[:, 0], output) == is_rarer

    def margin(z: Array) -> Array:
        return (1 if is_rarer else -1) * event.margin(mean(under.rows(z)), output)

    law = law_of_events(margin, under.space(), N_DECADES + 1, rng)
    X, masses = _points_inside(under, law, is_inside, rng)
    p = float(masses.sum())
    if p < _LEAST_PROBABILITY or _effective_number(masses) < _LEAST_INSIDE:
        size = f"about {p:.0e}" if p else "too small to find"
        raise UnresolvedEventError(
            f"The event {text} is too {'rare' if is_rarer else 'nearly certain'} to "
            f"resolve: under the model, the probability that it {'holds' if is_rarer else 'fails'} "
            f"is {size}. Move the limit (above or below) towards the bulk of the output's law; "
            "propagate(model).quantile gives its range."
        )
    n_points = int(np.clip(_N_PREDICTIONS // (2 * len(used)), _LEAST_POINTS, _MOST_POINTS))
    places = (np.arange(n_points) + rng.random()) / n_points
    inside = X[np.searchsorted(np.cumsum(masses) / p, rng.permutation(places)).clip(max=len(X) - 1)]
    first_order, total = _pick_freeze(is_inside, inside, under.inputs.draw(n_points, rng), used)
    total = np.clip(total / (1 - p), 0, 1)
    first_order = np.clip((first_order - p) / (1 - p), 0, total)
    own = Support.of(under, X).cautions(
        event, np.outer(np.arange(len(emulator.outputs)) == output, masses)
    )
    names, cautions = under.inputs.names, (*own, *under.cautions())
    chance = p if is_rarer else 1 - p
    return ExceedanceIndices(names, first_order, total, text, chance, cautions), own


def _points_inside(
    under: UnderLaw,
    law: SamplingLaw,
    is_inside: Callable[[Array], Array],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return rows of the event, and the probability that each stands for."""
    X, masses, n_batches = np.empty((0, len(under.inputs))), np.empty(0), 0
    while n_batches < _MOST_BATCHES and _effective_number(masses) < _ENOUGH_INSIDE:
        z, n_batches = law.draw(_BATCH, rng), n_batches + 1
        rows = under.rows(z)
        kept = is_inside(rows)
        X, masses = np.vstack([X, rows[kept]]), np.r_[masses, law.weights(z)[kept]]
    return X, masses / n_batches


def _effective_number(masses: Array) -> float:
    return float(masses.sum() ** 2 / (masses @ masses or 1.0))


def _pick_freeze(
    is_inside: Callable[[Array], Array], inside: Array, fresh: Array, used: list[int]
) -> tuple[Array, Array]:
    """Return the shares of points that stay inside by one input, and that leave by it."""
    stay, leave = np.zeros((2, inside.shape[1]))
    for a in used:
        is_own = np.arange(inside.shape[1]) == a
        stay[a] = is_inside(np.where(is_own, inside, fresh)).mean()
        leave[a] = 1 - is_inside(np.where(is_own, fresh, inside)).mean()
    return stay, leave
