"""From a fitted model to its summary."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._diagnostics.caution import Caution
from .._parallel import own_threads
from .._sensitivity.draws import draw_indices
from .._sensitivity.indices import by_input
from .._sensitivity.intervals import SobolIntervals, intervals_from_draws, read_confidence_level
from .._sensitivity.other_law import InputLaw, moments_under, read_input_law
from .._sensitivity.sets import Partition
from .._sensitivity.summary import Summary
from .._typing import Array, Group

ANOTHER_LAW = "\nUnder the given input_distribution, with independent inputs"


class SummaryMixin:
    """Gives an `ANOVAModel` its `summary`."""

    def summary(
        self: Any,
        *,
        confidence_level: float | None = None,
        sets: Any = None,
        input_distribution: Any = None,
    ) -> Summary:
        """Return the indices by column name, with any reason to doubt them.

        Parameters
        ----------
        confidence_level : float, default=None
            Adds intervals of this nominal coverage, such as 0.9. It needs a cross-validated
            estimator with ``kernel="auto"``, and cannot go with `input_distribution`.
        sets : dict, default=None
            From a name to a list of columns, by name or position. Each set then counts as one
            input, and a column in no set stands alone. Sets cannot overlap.
        input_distribution : distribution, list or dict, default=None
            Gives the indices, the mean and the variance of the same fitted function under this
            law of independent inputs. It takes the forms of the estimator's parameter, and a
            column's law may also be a dict from value to probability. A column that is left
            out, or None, keeps the law of the fit.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``to_frame()``.
        """
        check_is_fitted(self)
        if confidence_level is not None and input_distribution is not None:
            raise ValueError(
                "confidence_level and input_distribution cannot go together: the intervals are "
                "for the law of the fit. For intervals under another law, fit with that law."
            )
        partition = Partition.read({} if sets is None else sets, self._columns)
        summary = _plain_summary(self)
        with own_threads():
            if input_distribution is not None:
                law = read_input_law(input_distribution, self._columns, self._marginals)
                summary = _under_law(summary, self, law)
            if sets is not None:
                shares = np.array(list(summary.groups.values()))
                merged = partition.merge(list(summary.groups), shares)
                summary = _with_groups(replace(summary, feature_names=partition.names), *merged)
            if confidence_level is not None:
                intervals = _intervals(self, summary.groups, partition, confidence_level)
                summary = replace(summary, intervals=intervals)
        return summary


def cautions_under(model: Any, law: InputLaw) -> tuple[Caution, ...]:
    """Return the model's cautions, with its design judged under `law`."""
    others = [caution for caution in model._cautions() if caution.kind != "design"]
    return (*model._design_cautions(law.marginals), *others)


def _plain_summary(model: Any) -> Summary:
    score, n_groups = model._validation_r2, len(model.groups_)
    title = f"{type(model).__name__}: {n_groups} groups of {len(model._columns)} inputs"
    if score is not None:
        title += f", validation {'R²' if model._loss.quadratic else 'D²'} {score:.3f}"
    return Summary(
        title,
        tuple(model._names),
        model.first_order_indices_.copy(),
        model.total_indices_.copy(),
        model.shapley_effects_.copy(),
        dict(model.sobol_indices_),
        score,
        model._cautions(),
    )


def _with_groups(summary: Summary, groups: list[Group], shares: Array) -> Summary:
    first_order, total, shapley = by_input(groups, shares, len(summary.feature_names))
    ranked = {groups[k]: float(shares[k]) for k in np.argsort(-shares, kind="stable") if shares[k]}
    return replace(summary, first_order=first_order, total=total, shapley=shapley, groups=ranked)


def _under_law(summary: Summary, model: Any, law: InputLaw) -> Summary:
    def unwrapped(values: Array) -> float | Array:
        return float(values[0]) if len(values) == 1 else values.copy()

    before = moments_under(model._expansion, InputLaw(model._marginals))
    after = moments_under(model._expansion, law)
    cautions = cautions_under(model, law)
    if model.groups_ and not after.variances.any():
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


def _intervals(
    model: Any, estimates: dict[Group, float], partition: Partition, confidence_level: Any
) -> SobolIntervals:
    level = read_confidence_level(confidence_level)
    model._check_intervals_hold()
    if model._posterior is None and not model._learned_a_constant:
        raise ValueError(
            f"This {type(model).__name__} holds no posterior, so its summary has no intervals. "
            "Call sobol_intervals(model, X, y), or fit a cross-validated estimator with "
            "kernel='auto'."
        )
    # The seed is that of sobol_intervals(model, random_state=0), so that the two agree.
    rng = np.random.default_rng(np.random.RandomState(0).randint(2**31 - 1))
    draws = partition.merge_draws(draw_indices(model._posterior, model.n_features_in_, rng))
    return intervals_from_draws(draws, estimates, partition.names, level)
