"""From the result of a fit to its summary."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._diagnostics.case import listing
from .._diagnostics.caution import Caution
from .._learning.posterior.regression import RegressionPosterior
from .._seeds import generator
from .._sensitivity.draws import draw_indices
from .._sensitivity.indices import by_input
from .._sensitivity.intervals import intervals_from_draws, read_confidence_level
from .._sensitivity.other_law import InputLaw, moments_under, read_input_law
from .._sensitivity.sets import Partition
from .._sensitivity.summary import Summary
from .._typing import Array, Group
from .result import Fitted

ANOTHER_LAW = "\nUnder the given input_distribution, with independent inputs"
#: A note names this many inputs, of those with this share of the leading one's index.
_NAMED, _DRIVES = 4, 0.1
#: A baseline is said to help if it leaves less than this share of the error.
_HELPS = 0.95


def summarise(
    fitted: Fitted, name: str, confidence_level: Any, sets: Any, input_distribution: Any
) -> Summary:
    """`name` is the estimator's, and the rest are the arguments of its ``summary``."""
    level = read_summary_level(confidence_level, input_distribution)
    partition, score = Partition.read(sets, fitted.inputs.header), fitted.validation_r2
    title = f"{name}: {len(fitted.indices)} groups of {len(fitted.inputs)} inputs"
    first_order, total, shapley = (values.copy() for values in fitted.by_input)
    summary = Summary(
        title + score_text(score, fitted),
        fitted.inputs.names,
        first_order,
        total,
        shapley,
        dict(fitted.indices),
        score,
        fitted.cautions(),
        remainder_share=fitted.remainder_share,
        notes=tuple(_notes(fitted)),
    )
    if input_distribution is not None:
        summary = _under_law(summary, fitted, read_input_law(input_distribution, fitted.inputs))
    if sets is not None:
        merged = partition.merge(list(summary.groups), np.array(list(summary.groups.values())))
        summary = _with_groups(replace(summary, feature_names=partition.names), *merged)
    if level is None:
        return summary
    fitted.check_intervals_hold()
    if fitted.posterior is None:
        raise ValueError(
            f"This {name} holds no posterior, so its summary has no intervals. Call "
            "sobol_intervals(model, X, y), or fit a cross-validated estimator with kernel='auto'."
        )
    # The seed is that of sobol_intervals(model, random_state=0), so that the two agree.
    draws = partition.merge_draws(draw_indices(fitted.posterior, generator(0)))
    intervals = intervals_from_draws(draws, summary.groups, partition.names, level)
    return replace(summary, intervals=intervals)


def read_summary_level(confidence_level: Any, input_distribution: Any) -> float | None:
    if confidence_level is not None and input_distribution is not None:
        raise ValueError(
            "confidence_level and input_distribution cannot go together: the intervals are "
            "for the law of the fit. For intervals under another law, fit with that law."
        )
    return None if confidence_level is None else read_confidence_level(confidence_level)


def score_text(score: float | None, fitted: Fitted) -> str:
    measure = "R²" if fitted.loss.quadratic else "D²"
    return "" if score is None else f", validation {measure} {score:.3f}"


def _percent(share: float) -> str:
    return (
        f"{100 * share:.2g}%" if 1e-4 <= share < 0.995 else "under 0.01%" if share < 0.5 else "100%"
    )


def _notes(fitted: Fitted) -> Iterator[str]:
    names = fitted.inputs.names
    if isinstance(fitted.posterior, RegressionPosterior):
        share, totals = fitted.noise_analysis
        order = np.argsort(-totals)[:_NAMED]
        drivers = [
            f"{names[a]} (total index {totals[a]:.2f})"
            for a in order
            if totals[a] > _DRIVES * totals.max()
        ]
        varies = f" Its size varies with {listing(drivers)}." if drivers else ""
        yield f"Noise is {_percent(share)} of the variance of y.{varies}"
        for side, bound in zip(("lower", "upper"), fitted.posterior.bounds, strict=True):
            if np.isfinite(bound):
                yield f"The response is taken to have the {side} bound {bound:.6g}."
        if errors := fitted.posterior.baseline_errors:
            without, aided = (f"{error:.2g}" for error in errors)
            if errors[1] < _HELPS * errors[0]:
                yield f"The baseline lowers the held-out 1 − R² from {without} to {aided}."
            else:
                yield f"The baseline does not help: the held-out 1 − R² is {without} without it."
    if fitted.remainder_share:
        part = _percent(fitted.remainder_share)
        yield f"A remainder of many small interactions holds {part} of the variance."


def _with_groups(summary: Summary, groups: list[Group], shares: Array) -> Summary:
    first_order, total, shapley = by_input(groups, shares, len(summary.feature_names))
    ranked = {groups[k]: float(shares[k]) for k in np.argsort(-shares, kind="stable") if shares[k]}
    return replace(summary, first_order=first_order, total=total, shapley=shapley, groups=ranked)


def _under_law(summary: Summary, fitted: Fitted, law: InputLaw) -> Summary:
    def unwrapped(values: Array) -> float | Array:
        return float(values[0]) if len(values) == 1 else values.copy()

    before = moments_under(fitted.expansion, InputLaw(fitted.inputs.laws))
    after, cautions = moments_under(fitted.expansion, law), fitted.cautions(law)
    if before.variances.any() and not after.variances.any():
        text = "the model is constant wherever this law lies, so every index is zero."
        cautions = (Caution(text, "constant"), *cautions)
    shares = np.array(list(after.terms.values())) / (after.variances.sum() or 1.0)
    return replace(
        _with_groups(summary, list(after.terms), shares),
        title=summary.title + ANOTHER_LAW,
        cautions=cautions,
        mean=unwrapped(after.means),
        variance=unwrapped(after.variances),
        original_mean=unwrapped(before.means),
        original_variance=unwrapped(before.variances),
    )
