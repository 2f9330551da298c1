"""The search for the most probable set of terms.

Of correlated inputs, a greedy search takes the one that best stands for all the others. So each
term is in turn taken out again, and its place is offered to every other.
"""

from collections.abc import Callable, Collection, Sequence
from math import comb, log

import numpy as np

from ..._typing import Group
from .features import Shape, Term
from .model import SubsetModel, TermTrial

#: A step tries this many lines, curves and pairs of each kind, and checks this many of the best.
_TRIED_LINES, _TRIED_CURVES, _TRIED_PAIRS, _CHECKED = 30, 8, 2, 6
#: A round adds this many terms, or as many as there are. It may lose this much log probability.
_MOST_ROUNDS, _LEAST_STEPS, _DEEPEST_LOSS = 8, 8, 4.0
#: The log odds against each shape, beside a line. Most effects that matter are nearly straight.
_SHAPE_PRICES = {Shape.LINE: 0.0, Shape.SMOOTH: 0.5, Shape.WAVY: 1.0}
#: The further log odds against any input mattering, and against an interaction.
_FIRST_PRICE, _INTERACTION_PRICE = 0.7, 1.0
#: However many inputs matter, the odds are against the next, lest one that adds nothing enter.
_LEAST_ODDS = 2.0


class Stepwise:
    """Selects among the groups of `n_inputs` that are `allowed`.

    The `suggested` interactions are tried in every step. The response is one of `n_responses`,
    which share the risk of a false discovery.
    """

    def __init__(
        self,
        n_inputs: int,
        allowed: Callable[[Group], bool],
        suggested: Sequence[Group],
        n_responses: int,
    ) -> None:
        self._n_inputs, self._allowed = n_inputs, allowed
        self._suggested, self._n_responses = suggested, n_responses

    def run(self, model: SubsetModel) -> SubsetModel:
        """Add terms and reconsider them by turns, until a round changes no group."""
        for _ in range(_MOST_ROUNDS):
            before = {term.group for term in model.variances}
            model = self._grown(model)
            for term in list(model.variances):
                model = model.having({t: v for t, v in model.variances.items() if t != term})
                if found := self._best(model, 0.0, term):
                    model = model.plus(found[0])
            if {term.group for term in model.variances} == before:
                break
        return model

    def _grown(self, model: SubsetModel) -> SubsetModel:
        """Add terms, and return the most probable model on the way.

        Each of many like effects is hidden by the others, so the way may lead through a loss.
        """
        best, balance = model, 0.0
        for _ in range(max(_LEAST_STEPS, len(model.variances))):
            if not (found := self._best(model, -_DEEPEST_LOSS - balance)):
                break
            model, balance = model.plus(found[0]), balance + found[1]
            if balance > 0:
                best, balance = model, 0.0
        return best

    def _best(
        self, model: SubsetModel, least: float, former: Term | None = None
    ) -> tuple[TermTrial, float] | None:
        """Return the most probable new term and its log odds, if those are above `least`."""
        known, features = {a for term in model.variances for a in term.group}, model.features
        terms = features.likely_mains(model.scores, _TRIED_LINES, _TRIED_CURVES)
        for pair in features.likely_pairs(model.scores, known, _TRIED_PAIRS):
            terms += features.terms(pair, [Shape.LINE, Shape.SMOOTH])
        own = [] if former is None else [former.group, *((a,) for a in former.group)]
        terms += [term for group in [*own, *self._suggested] for term in features.terms(group)]
        trials = model.trials(
            [t for t in dict.fromkeys(terms) if t not in model.variances and self._allowed(t.group)]
        )

        def margin(trial: TermTrial) -> float:
            return trial.gain - self._price(trial.term, known, model.variances)

        for trial in sorted(trials, key=margin, reverse=True)[:_CHECKED]:
            if margin(trial) > least and (odds := margin(model.robust(trial))) > least:
                return trial, odds
        return None

    def _price(self, term: Term, known: set[int], others: Collection[Term]) -> float:
        """Return the log prior odds against a term, beside `others` of the `known` inputs.

        The number of inputs that matter has a flat prior, so the next after k has the odds
        (k + 1) / (d − k). The interactions of each order have a like prior among those inputs.
        """
        price, n_in = _SHAPE_PRICES[term.shape], len(known | set(term.group))
        for k in range(len(known), n_in):
            odds = max((self._n_inputs - k) / (k + 1), _LEAST_ODDS)
            price += log(odds * self._n_responses) + _FIRST_PRICE * (k == 0)
        if (order := len(term.group)) > 1:
            n_alike = sum(len(other.group) == order for other in others)
            price += _INTERACTION_PRICE + max(np.log(comb(n_in, order) / (n_alike + 1)), 0.0)
        return price
