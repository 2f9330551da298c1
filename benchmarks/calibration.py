"""How often `calibrate` is right, and what it costs. Name the parts to run, or none.

`curves` and `conditions` draw the true inputs from the prior, on generated studies without noise.
They count the 90% intervals that are under 70% of the prior's width, since the others hold by
themselves. `speed` gives CPU seconds on one core, and the peak memory of a process that holds the
fitted model.
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
from _population import CURVES, STEPS, Study, cooling, step_response
from _report import header, measured_alone, row
from joblib import Parallel, delayed
from scipy import stats

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSMetaModelCV, calibrate, initial_runs

#: The measurements' errors, over each output's standard deviation under the prior.
ERRORS = 0.1, 0.02, 0.002
#: A study of one response is measured at these quantiles of one input.
SETTINGS = np.linspace(0.05, 0.95, 10)
#: Each study has this many true inputs for each error.
N_TRUTHS = 2


def fitted(kind, number):
    study = Study.numbered(number, CURVES) if kind == "curves" else Study.numbered(number)
    study = replace(study, noise="none", n_runs=min(study.n_runs, 100))
    model = RKHSMetaModelCV(input_distribution=study.laws, random_state=0)
    model = MultiOutputMetaModel(model) if kind == "curves" else model
    return study, model.fit(*study.rows()[:2])


def twin(study, model, error, seed):
    """Return the true inputs' ranks in the prior, the posterior's, and the kinds of caution."""
    rng, n_inputs = np.random.default_rng([study.number, seed]), len(study.laws)
    truth, inferred, settings = rng.random((1, n_inputs)), np.arange(n_inputs), None
    spread = study.mean(study.inputs(rng.random((1000, n_inputs)))).std(axis=0)
    if np.ndim(spread) == 0:
        truth, a = np.tile(truth, (len(SETTINGS), 1)), int(study.active[0])
        truth[:, a], inferred = SETTINGS, np.delete(inferred, a)
        settings = {a: study.laws[a].ppf(SETTINGS)}
    error_std = error * np.maximum(spread, 0.05 * spread.max())
    observed = rng.normal(study.mean(study.inputs(truth)), error_std)
    found = calibrate(
        model,
        observed,
        error_std=error_std,
        conditions=settings,
        random_state=rng.integers(2**31),
    )
    ranks = [study.laws[a].cdf(x) for a, x in zip(inferred, found.samples.T, strict=True)]
    return truth[0, inferred], np.transpose(ranks), {caution.kind for caution in found.cautions}


def tally(kind, number):
    """Return for each error the counts of intervals, of those that held, and of false alarms."""
    warnings.simplefilter("ignore")
    study, model = fitted(kind, number)
    counts = np.zeros((len(ERRORS), 4), int)
    for seed, k in enumerate(np.tile(range(len(ERRORS)), N_TRUTHS)):
        truth, ranks, kinds = twin(study, model, ERRORS[k], seed)
        low, high = np.quantile(ranks, [0.05, 0.95], axis=0)
        held = ((low <= truth) & (truth <= high))[high - low < 0.7 * 0.9]
        counts[k] += (
            len(held),
            held.sum(),
            bool(kinds & {"misfit", "discrepancy"}),
            "mixing" in kinds,
        )
    return counts


def coverage(kind, numbers):
    header("measured", "error", "intervals", "held", "misfit or discrepancy", "not mixed")
    counts = sum(Parallel(2)(delayed(tally)(kind, number) for number in numbers))
    for error, (n_intervals, n_held, *alarms) in zip(ERRORS, counts, strict=True):
        shares = [f"{count} of {len(numbers) * N_TRUTHS}" for count in alarms]
        row(kind, f"{error:.1%}", n_intervals, f"{n_held / n_intervals:.2f}", *shares)


def curves():
    coverage("curves", range(100, 116))


def conditions():
    coverage("one response at ten conditions", range(100, 110))


def long_curve(n_outputs):
    """Return a function of 15 inputs: cooling, and then a step response."""
    parts = [family(np.random.default_rng(0), 15) for family in (cooling, step_response)]
    places, steps = np.linspace(0, 1, n_outputs), np.linspace(0, 1, 2 * len(STEPS))

    def curve(X):
        values = np.hstack([part(3.46 * (X - 0.5)) for part in parts])
        return np.array([np.interp(places, steps, each) for each in values])

    return curve


def speed():
    header("outputs", "error", "seconds to fit", "seconds to calibrate", "peak MB")
    laws, rng = [stats.uniform()] * 15, np.random.default_rng(0)
    X, truth = initial_runs(laws, 150, random_state=0), rng.random((1, 15))
    for n_outputs in (100, 1500):
        curve, start = long_curve(n_outputs), time.process_time()
        each = RKHSMetaModelCV(input_distribution=laws, random_state=0)
        model, of_fit = MultiOutputMetaModel(each).fit(X, curve(X)), time.process_time() - start
        for error in ERRORS[:2]:
            error_std = error * curve(X).std(axis=0).clip(0.01)
            observed = rng.normal(curve(truth), error_std)
            cost = measured_alone(calibrate, model, observed, error_std=error_std, random_state=0)
            row(f"{n_outputs:,}", f"{error:.0%}", f"{of_fit:.0f}", *cost)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (curves, conditions, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
