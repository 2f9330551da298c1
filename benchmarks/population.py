"""How often the default is wrong about itself, on generated studies with known answers.

Usage: python benchmarks/population.py [responses | curves | ablations | curve-ablations]
[FIRST LAST]
"""

import sys
import warnings
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import _peers
import numpy as np
import pandas as pd
from _population import CURVES, RESPONSES, Study
from _report import header, row, timed
from joblib import Parallel, delayed
from scipy.stats import gmean, norm
from threadpoolctl import threadpool_limits

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSMetaModelCV, sobol_intervals
from sklearn_rkhsmeta._learning.cross_validation import Candidate
from sklearn_rkhsmeta._learning.dense.recipe import enriched
from sklearn_rkhsmeta._learning.dense.rich_parts import Additive, Amplitude, Roughness, Step
from sklearn_rkhsmeta._outputs.activity import Activity

FAULTS = ["optimistic", "narrow bars", "missed index", "behind", "inconsistent"]


def only_the_best(residuals, units):
    return np.eye(len(residuals))[[np.sum(residuals**2, axis=1).argmin()] * 5]


def without_refits(problem, learner, refit):
    return Candidate.of(learner, lambda runs, _: learner.given(runs), problem.folds)


def without_part(kind):
    def fewer(plain, start=None):
        hyper = enriched(plain, start)
        return replace(hyper, parts=tuple(p for p in hyper.parts if not isinstance(p, kind)))

    return fewer


def no_activity(predicted, *_):
    return Activity(predicted[0], np.full(predicted.shape[1], np.inf), np.zeros(2))


#: For each mechanism, a private name under `_learning`, and a replacement that turns it off.
ABLATIONS = {
    "stacking": ("stacking._bagged_weights", only_the_best),
    "refits on the folds": ("problem.LearningProblem.validated", without_refits),
    "the first sparse search": ("candidates._sparse", lambda *_: {}),
    "learned sparse kernels": ("sparse.recipe.SparseFit.with_kernels", lambda *_: None),
    "the sparse search from a dense fit": ("candidates.leading_groups", lambda *_: {}),
    "the direction": ("candidates.with_direction", lambda plain: plain),
    "the rich parts": ("dense.recipe.enriched", lambda plain, start=None: start or plain.hyper),
    **{
        f"the part {kind.__name__}": ("dense.recipe.enriched", without_part(kind))
        for kind in (Amplitude, Additive, Roughness, Step)
    },
    "ripples": ("dense.recipe._MOST_RIPPLES", 0),
    "the start from short lengths": ("candidates.from_short_lengths", lambda plain: plain),
    "bounds": ("bounds._FALSE_ALARM", 0.0),
    "the remainder": ("projection.recipe._COSTLY", np.inf),
    "calibration of the bars": ("regression._calibration", lambda *_: 1.0),
    "the hidden term": ("posterior.undiscovered._RUNS_AN_INPUT", 0),
    "the bias": ("posterior.undiscovered._BIAS", 0.0),
}
#: The same for curves. A name with a leading dot is under the package itself.
CURVE_ABLATIONS = {
    "directions": ("dense.pooled._MOST_DIRECTIONS", 0),
    "the rich parts": ("dense.pooled.enriched", lambda plain: plain.hyper),
    "a varying noise": ("dense.pooled.with_varying_noise", lambda plain: None),
    "a nugget for each component": ("dense.shared._PRICE", 1e300),
    "the activity": ("._outputs.activity.Activity.of", no_activity),
    "the noise model": ("._outputs.curve_errors._VISIBLE", 2.0),
    "the widening of draws": ("._outputs.curve_draws._WIDENING", 1.0),
}


def turned_off(mechanism, families):
    if mechanism is None:
        return nullcontext()
    name, replacement = (CURVE_ABLATIONS if families == CURVES else ABLATIONS)[mechanism]
    return patch(f"sklearn_rkhsmeta{'' if name[0] == '.' else '._learning.'}{name}", replacement)


def crps(mean, std, observed):
    """Return the mean continuous ranked probability score of normal predictions."""
    z = (observed - mean) / (std + 1e-100)
    return np.mean(
        abs(observed - mean) * (2 * norm.cdf(abs(z)) - 1) + std * (2 * norm.pdf(z) - np.pi**-0.5)
    )


def measure(number, families, mechanism=None, checks_consistency=True):
    """A curve is judged on the outputs that have a tenth of the mean variance or more."""
    warnings.simplefilter("ignore")
    study = Study.numbered(number, families)
    X, y, new, observed = study.rows()
    truth, model = study.mean(new), RKHSMetaModelCV(input_distribution=study.laws, random_state=0)
    model = model if y.ndim == 1 else MultiOutputMetaModel(model)
    with turned_off(mechanism, families), threadpool_limits(1):
        seconds = timed(model.fit, X, y)[1]
        mean, std = model.predict(new, return_std=True)
        intervals = sobol_intervals(model, random_state=0)
        peer = _peers.predict("robust kriging" if y.ndim == 1 else "kriged components", X, y, new)[
            0
        ]
    variances = np.atleast_1d(truth.var(axis=0))
    judged = variances >= 0.1 * variances.mean()

    def of_judged(indices):
        return np.reshape(indices, (len(judged), X.shape[1], -1))[judged]

    def error(predicted, target):
        return np.mean((predicted - target) ** 2) / target.var(axis=0).mean()

    def distance(log2_points):
        own = study.totals(model.predict, log2_points)
        return np.abs(of_judged(own) - of_judged(model.total_indices_)).max()

    true = of_judged(study.totals(study.mean))[..., 0]
    low, high = np.moveaxis(
        of_judged(intervals.total if y.ndim == 1 else intervals.output_total), 2, 0
    )
    outside, matters = np.maximum(low - true, true - high), true > 0.02
    weights = np.atleast_1d(observed.var(axis=0))
    claimed = np.average(np.nan_to_num(1 - np.atleast_1d(model.validation_r2_)), weights=weights)
    ours, theirs, actual = error(mean, truth), error(peer, truth), error(mean, observed)
    coverage = np.mean(
        (np.abs(mean - observed) <= 1.645 * std + 1e-9).reshape(len(new), -1)[:, judged]
    )
    return {
        "family": study.family,
        "ratio": (ours + 1e-5) / (theirs + 1e-5),
        "claimed": (claimed + 1e-6) / (actual + 1e-6),
        "crps": crps(mean, std, observed) / observed.std() + 1e-3,
        "bars": coverage,
        "intervals": np.mean(outside[matters] <= 0.002),
        "seconds": seconds,
        "optimistic": actual > max(3 * claimed, claimed + 0.01),
        "narrow bars": coverage < 0.75,
        "missed index": np.any(outside > np.maximum(0.03, (high - low) / 2)),
        "behind": ours > max(2 * theirs, theirs + 0.005),
        "inconsistent": checks_consistency and distance(10) > 0.025 and distance(13) > 0.03,
    }


def scored(numbers, *arguments):
    table = pd.DataFrame(Parallel(-1)(delayed(measure)(k, *arguments) for k in numbers))
    return table.assign(faulty=table[FAULTS].any(axis=1))


def figures(table):
    coverages = (f"{table[name].mean():.0%}" for name in ("bars", "intervals"))
    return f"{gmean(table.claimed):.2f}", *coverages, table.faulty.sum()


def by_family(families, numbers):
    table = scored(numbers, families)
    header("family", "studies", "ratio", "claimed", "bars", "intervals", "with a fault")
    for name, own in [*table.groupby("family", sort=False), ("all", table)]:
        row(name.replace("_", " "), len(own), f"{gmean(own.ratio):.2f}", *figures(own))
    print("\n" + ", ".join(f"{table[name].sum()} {name}" for name in FAULTS))


def ablations(families, mechanisms, numbers):
    """The error and the CRPS are over those of the whole default."""
    whole = scored(numbers, families, None, False)
    header("without", "error", "worst", "CRPS", "claimed", "bars", "intervals", "with a fault")
    row("nothing", "1", "1", "1", *figures(whole))
    for mechanism in mechanisms:
        table = scored(numbers, families, mechanism, False)
        ratios, crps = table.ratio / whole.ratio, gmean(table.crps / whole.crps)
        row(
            mechanism, f"{gmean(ratios):.2f}", f"{ratios.max():.1f}", f"{crps:.2f}", *figures(table)
        )


if __name__ == "__main__":
    ends = [int(word) for word in sys.argv[1:] if word.isdigit()]
    parts = [word for word in sys.argv[1:] if not word.isdigit()] or ["responses", "curves"]
    if "responses" in parts:
        by_family(RESPONSES, range(*ends or [90]))
    if "curves" in parts:
        by_family(CURVES, range(*ends or [16]))
    if "ablations" in parts:
        ablations(RESPONSES, ABLATIONS, range(*ends or [60]))
    if "curve-ablations" in parts:
        ablations(CURVES, CURVE_ABLATIONS, range(*ends or [24]))
