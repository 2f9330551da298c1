"""The result of a calibration, as users see it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._diagnostics.case import listing
from ..._diagnostics.caution import Caution
from ..._emulator.access import emulator_of
from ..._inputs.inputs import Inputs
from ..._inputs.laws import Law
from ..._parallel import own_threads
from ..._sensitivity.other_law import InputLaw, JointSample
from ..._sensitivity.tables import Report, Shown, import_pandas
from ..estimate import Estimate, estimate_cells, with_ends
from ..sampling.event import warn
from .findings import conditions_caution
from .measurements import Conditions
from .posterior import Experiment, Inferred, real_outputs

#: The measurements did not inform an input if they moved no interval's probability by this much.
_UNINFORMED = 0.15


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Shown):
    """The result of `calibrate`. It prints as text, and shows as HTML in a notebook.

    It serves as the ``input_distribution`` of `propagate` and `find_optimum`, and as the
    ``calibration`` of `suggest_runs`.

    Attributes
    ----------
    samples : ndarray or data frame of shape (n_samples, n_inferred)
        Equally weighted draws of the inferred inputs, as a table of the type that the model was
        fitted to.
    confidence_level : float
        The nominal coverage of each interval.
    cautions : tuple of Caution
        Reasons to doubt the posterior, among them the model's own.
    """

    samples: Any
    confidence_level: float
    cautions: tuple[Caution, ...]
    _model: Any = field(kw_only=True)
    _prior: Inputs = field(kw_only=True)
    _inferred: list[int] = field(kw_only=True)
    _given: Conditions = field(kw_only=True)
    _found: Inferred = field(kw_only=True)

    def to_frame(self) -> Any:
        """Return each input's posterior as a pandas frame.

        Returns
        -------
        pandas.DataFrame
            One row an input: its median, the ends low and high of its interval, and width_ratio,
            the interval's width over the prior's. A category has its likeliest level as its median,
            no ends, and the ratio of the effective numbers of its other levels.
        """
        pd, columns = import_pandas(), ["median", "low", "high", "width_ratio"]
        return pd.DataFrame(
            list(self._marginals.values()), pd.Index(self._marginals, name="input"), columns
        )

    def predict(self, conditions: Any = None) -> Estimate:
        """Predict the real system, with the discrepancy and without a measurement's error.

        A `SensitivityWarning` says if the conditions lie beyond the runs.

        Parameters
        ----------
        conditions : data frame, dict or array-like of shape (n_rows, n_conditions), default=None
            Values of the inputs that were set in the experiments. By default, those of the
            experiments themselves.

        Returns
        -------
        Estimate
            The posterior means and their intervals, shaped as ``predict`` would give them. With no
            conditions at all, there is no axis of rows.
        """
        experiment, given = experiment_of(self), self._given
        own = (
            given if conditions is None else Conditions.read(conditions, self._prior, given.columns)
        )
        if own.columns != given.columns:
            wanted = [self._prior.names[a] for a in given.columns]
            raise ValueError(
                f"conditions must have the columns of the experiments, which are {wanted}."
            )
        outputs = experiment.emulator.outputs
        found = np.empty((3, len(own), len(outputs)))
        with own_threads():
            for rows in experiment.emulator.chunks(len(own), len(self._found.z)):
                draws = real_outputs(
                    experiment, self._found, Conditions(own.columns, own.values[rows])
                )
                draws = draws.clip(*outputs.bounds)
                found[:, rows] = with_ends(draws.mean(axis=0), draws, self.confidence_level)
        warn(tuple(conditions_caution(experiment.emulator, own)) if conditions is not None else ())
        shaped = [outputs.shaped(each) for each in found]
        return Estimate(*(shaped if own.columns else (each[0] for each in shaped)))

    def _report(self) -> Report:
        likelihood, rows, notes = self._found.likelihood, [], []
        for name, (median, low, high, ratio) in self._marginals.items():
            if np.isnan(low):
                cells = [str(median), "-"]
            elif np.all(np.mod([median, low, high], 1) == 0):
                cells = [f"{median:.0f}", f"[{low:.0f}, {high:.0f}]"]
            else:
                cells = estimate_cells(np.array([median, low, high]), high - low)
            rows.append([name, *cells, f"{ratio:.2f}"])
        if self._uninformed:
            notes.append(f"The measurements did not inform {listing(self._uninformed)}.")
        if not likelihood.measured.are_known:
            stds = likelihood.error_stds * np.median(likelihood.sizes(self._found.z)[0])
            ends = dict.fromkeys(f"{each:.2g}" for each in (stds.min(), stds.max()))
            notes.append(f"The error of a measurement was learned to be {' to '.join(ends)}.")
        count = likelihood.measured.counts.sum()
        title = f"The inputs, given {count:,} measurement{'' if count == 1 else 's'}"
        interval = f"{100 * self.confidence_level:g}% interval"
        header = ["input", "median", interval, "width over the prior's"]
        return Report(title, [(header, rows)], self.cautions, notes)

    def _joint_law(self, inputs: Inputs) -> InputLaw:
        """Return the posterior as a law of a model's `inputs`. The others keep their own."""
        if inputs.names != self._prior.names:
            raise ValueError(
                f"The calibration is of the inputs {list(self._prior.names[:8])}, but the model "
                f"has {list(inputs.names[:8])}."
            )
        X = experiment_of(self).rows(self._found.z)
        columns = [a for a in range(len(inputs)) if a not in self._given.columns]
        joint = np.column_stack([inputs[a].recoded(self._prior[a], X[:, a]) for a in columns])
        laws = list(inputs.laws)
        for a, x in zip(columns, joint.T, strict=True):
            laws[a] = Law.listed(x, np.ones(len(x))) if x[0] == x[0] else laws[a]
        return InputLaw(tuple(laws), frozenset(columns), JointSample(columns, joint))

    @property
    def _uninformed(self) -> list[str]:
        """A wide interval would not show it, since two sharp modes have one too."""
        ranks = ndtr(np.sort(self._found.z[:, : len(self._inferred)], axis=0))
        changes = np.ptp(ranks - np.linspace(0, 1, len(ranks))[:, None], axis=0)
        return [self._prior.names[a] for a in np.compress(changes < _UNINFORMED, self._inferred)]

    @cached_property
    def _marginals(self) -> dict[str, list[Any]]:
        levels = np.array([1, 1 - self.confidence_level, 1 + self.confidence_level]) / 2
        X, found = experiment_of(self).rows(self._found.z), {}
        for a in self._inferred:
            column, name = self._prior[a], self._prior.names[a]
            if column.levels is None:
                median, low, high = np.quantile(X[:, a], levels, method="inverted_cdf").tolist()
                width = np.ptp(column.law.quantile(levels[1:]))
                found[name] = [median, low, high, (high - low) / width if width else 1.0]
            else:
                shares = np.bincount(X[:, a].astype(np.intp)) / len(X)
                others = [1 / (each @ each) - 1 for each in (shares, column.law.weights)]
                found[name] = [
                    column.levels[shares.argmax()],
                    np.nan,
                    np.nan,
                    others[0] / others[1],
                ]
        return found


def experiment_of(calibration: Calibration) -> Experiment:
    measured = calibration._found.likelihood.measured
    return Experiment(
        emulator_of(calibration._model), calibration._prior, measured, calibration._inferred
    )


def found_of(calibration: Calibration) -> Inferred:
    return calibration._found
