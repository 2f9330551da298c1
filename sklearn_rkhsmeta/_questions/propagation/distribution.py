"""The law of a model's output, as users see it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._diagnostics.caution import Caution
from ..._limits import check_memory
from ..._linalg import evenly_spaced
from ..._parallel import own_threads
from ..._sensitivity.tables import MAX_ROWS, Report, Shown, Table
from ..._typing import Array
from ..estimate import Estimate, estimate_cells
from ..sampling.event import Event, warn
from ..sampling.importance import N_DECADES, weighted_quantiles
from . import estimates
from .sample import OutputSample

#: No quantile is given further into a tail than this.
_LEAST_LEVEL = 0.1 ** (N_DECADES + 1)
#: The quantiles that are printed for one output, and for each of many.
_PRINTED, _PRINTED_OF_MANY = np.array([0.01, 0.05, 0.5, 0.95, 0.99]), np.array([0.05, 0.95])


@dataclass(frozen=True, repr=False, eq=False)
class OutputDistribution(Shown):
    """The result of `propagate`. It prints as text, and shows as HTML in a notebook.

    Every figure is an `Estimate`, and all come from one sample, so they agree with each other.

    Attributes
    ----------
    mean, std : Estimate
        The output's mean and standard deviation.
    output_names : tuple of str
        The outputs' names. A single one is called y.
    confidence_level : float
        The nominal coverage of each interval.
    cautions : tuple of Caution
        The model's reasons for doubt, under this law of the inputs.
    notes : tuple of str
        What is printed under the table, of the noise and of the inputs' laws.
    """

    output_names: tuple[str, ...]
    confidence_level: float
    cautions: tuple[Caution, ...]
    notes: tuple[str, ...]
    _sample: OutputSample = field(kw_only=True)

    @cached_property
    def mean(self) -> Estimate:
        return self._shaped(self._each(self._mean))

    @cached_property
    def std(self) -> Estimate:
        return self._shaped(self._each(self._std))

    def quantile(self, q: Any) -> Estimate:
        """Return the value that the output stays below with probability `q`.

        A `SensitivityWarning` says if it lies beyond the runs, or where runs fail.

        Parameters
        ----------
        q : float or array-like of shape (n_quantiles,)
            Probabilities from 1e-7 to 1 − 1e-7.

        Returns
        -------
        Estimate
            With a first axis for many outputs, and a last one for many probabilities.
        """
        levels, (n_outputs, n_draws, _) = _read_levels(q), self._sample.draws.shape
        check_memory(6 * levels.size * (n_outputs + n_draws), "The quantiles", "Give a shorter q.")
        found = self._each(partial(self._quantiles, levels=np.atleast_1d(levels)))
        furthest = found[0, :, np.argmax(np.abs(levels - 0.5))]
        edges = np.array([furthest, np.full(len(furthest), np.inf)])
        rounded = np.array([float(f"{each:.9g}") for each in furthest])
        warn(self._cautions_of(Event(rounded, edges[1], edges)))
        return self._shaped(found if levels.ndim else found[..., 0])

    def probability(self, above: Any = None, below: Any = None) -> Estimate:
        """Return the probability that the output is strictly above a limit, or below one.

        A `SensitivityWarning` says if the event lies beyond the runs, or where runs fail.

        Parameters
        ----------
        above, below : float, array-like of shape (n_outputs,), dict or Series, default=None
            The limit, for all outputs, for each, or by name. With both, the event is that the
            output lies between them. An output that neither names has no limit, and gets 0.

        Returns
        -------
        Estimate
            Of each output by itself. Below about 1e-7 the value is 0, and the upper end says what
            the sample may have missed.
        """
        found, cautions = probabilities(self, event_of(self, above, below))
        warn(cautions)
        return self._shaped(found)

    def probability_within(self, limits: Any) -> Estimate:
        """Return the probability that all outputs lie within their limits at once.

        A `SensitivityWarning` says if a limit lies beyond the runs, or where runs fail.

        Parameters
        ----------
        limits : dict
            From an output's name to ``(low, high)``, in which either end may be None. A value on
            a limit is within it. For one output, the pair alone will do.

        Returns
        -------
        Estimate
            One probability, with the ends of its interval.
        """
        event = Event.within(limits, "limits", self._sample.outputs, self._sample.noise)
        warn(self._cautions_of(event))
        return Estimate(*joint_probability(self, event).tolist())

    def _report(self) -> Report:
        return Report(self._title, [self._table], self.cautions, self.notes)

    def _mean(self, output: int) -> Array:
        return estimates.estimate(self._sample, output, estimates.mean, self.confidence_level)

    def _std(self, output: int) -> Array:
        found = estimates.estimate(self._sample, output, estimates.std, self.confidence_level)
        return np.maximum(found, 0.0)

    def _quantiles(self, output: int, levels: Array) -> Array:
        statistic = partial(weighted_quantiles, levels=levels)
        found = estimates.estimate(self._sample, output, statistic, self.confidence_level)
        atoms = self._sample.outputs.atoms.get(output)
        found = np.clip(found, *self._sample.outputs.bounds[:, output])
        return found if atoms is None else atoms.snapped(found, self._sample.noise)

    def _each(self, find: Callable[[int], Array], outputs: Iterable[int] | None = None) -> Array:
        """Return values, lower ends and upper ends, shape (3, n_outputs, ...)."""
        outputs = range(len(self.output_names)) if outputs is None else outputs
        with own_threads():
            return np.stack([find(output) for output in outputs], axis=1)

    def _shaped(self, found: Array) -> Estimate:
        found = found[:, 0] if self._sample.outputs.is_scalar else found
        return Estimate(*(found.tolist() if found.ndim == 1 else found))

    def _cautions_of(self, event: Event) -> tuple[Caution, ...]:
        """Judge the event or its complement, whichever is the rarer, as the draws place it."""
        sample, masses = self._sample, []
        for j, (y, draws) in enumerate(zip(sample.values, sample.draws, strict=True)):
            chances = event.holds(draws if len(draws) else y[None], j).mean(axis=0)
            is_rarer = sample.weights @ chances <= 0.5
            masses.append(sample.weights * (chances if is_rarer else 1 - chances))
        return sample.support.cautions(event, np.array(masses))

    @property
    def _title(self) -> str:
        n_outputs = len(self.output_names)
        title = "The law of the output" if n_outputs == 1 else f"The laws of {n_outputs:,} outputs"
        if n_outputs > MAX_ROWS:
            title += f", of which {MAX_ROWS} are shown"
        if self._sample.draws.size:
            title += f", with {100 * self.confidence_level:g}% intervals"
        return title

    @cached_property
    def _table(self) -> Table:
        n_outputs = len(self.output_names)
        shown = evenly_spaced(n_outputs, MAX_ROWS).tolist()
        levels = _PRINTED if n_outputs == 1 else _PRINTED_OF_MANY
        moments = [self._each(self._mean, shown), self._each(self._std, shown)]
        found = np.dstack([*moments, quantile_bands(self, shown, levels)])
        titles = ["mean", "std", *(f"{q:.0%} quantile" for q in levels)]
        cells = [
            [estimate_cells(ends, own[0, 1]) for ends in own.T] for own in found.swapaxes(0, 1)
        ]
        if n_outputs == 1:
            header = ["", "value", "interval"][: 1 + len(cells[0][0])]
            return header, [[title, *own] for title, own in zip(titles, cells[0], strict=True)]
        rows = zip(shown, cells, strict=True)
        return ["output", *titles], [[self.output_names[j], *map(" ".join, own)] for j, own in rows]


def sample_of(law: OutputDistribution) -> OutputSample:
    return law._sample


def quantile_bands(law: OutputDistribution, outputs: Iterable[int], levels: Array) -> Array:
    """Return quantiles and their ends, shape (3, n_outputs, n_levels), with no warning."""
    return law._each(partial(law._quantiles, levels=levels), outputs)


def probabilities(law: OutputDistribution, event: Event) -> tuple[Array, tuple[Caution, ...]]:
    """Return each output's probability and its ends, shape (3, n_outputs), and any cautions."""
    sample = law._sample

    def of_output(j: int) -> Array:
        margins = (event.margin(each[j], j) for each in (sample.values, sample.draws))
        return estimates.probability(sample, next(margins), next(margins), law.confidence_level)

    return law._each(of_output), law._cautions_of(event)


def joint_probability(law: OutputDistribution, event: Event) -> Array:
    """Return the probability that the event holds for all the limited outputs, and its ends."""
    sample = law._sample
    margins = np.full(len(sample.weights), np.inf)
    of_draws = np.full(sample.draws.shape[1:], np.inf)
    for j in event.limited.tolist():
        shift = sample.joint[j] * (len(event.limited) > 1)
        spread = estimates.std(sample.values[[j]], sample.weights)[0] or 1.0
        margins = np.minimum(margins, event.margin(sample.values[j] + shift, j) / spread)
        of_draws = np.minimum(of_draws, event.margin(sample.draws[j] + shift, j))
    with own_threads():
        return estimates.probability(sample, margins, of_draws, law.confidence_level)


def event_of(law: OutputDistribution, above: Any, below: Any) -> Event:
    return Event.read(above, below, law._sample.outputs, law._sample.noise)


def table_of(law: OutputDistribution) -> Table:
    return law._table


def _read_levels(q: Any) -> Array:
    levels = np.asarray(q)
    is_numeric = levels.ndim <= 1 and levels.size > 0 and levels.dtype.kind == "f"
    if not (is_numeric and np.all(np.minimum(levels, 1 - levels) >= 0.99 * _LEAST_LEVEL)):
        raise ValueError(
            f"q is {q!r}; give a probability from {_LEAST_LEVEL:.0e} to 1 − {_LEAST_LEVEL:.0e}, "
            "or a list of them."
        )
    return levels.astype(float)
