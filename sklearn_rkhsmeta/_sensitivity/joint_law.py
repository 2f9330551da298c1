"""The joint law of a table's rows, as the law of any column given any others.

A column's features are regressed on those of the known columns. A tree then cuts the rows, by
that prediction, wherever the law of what is left still changes. A draw takes a donor row from
its leaf: a level is the donor's own, and a number is the prediction plus the donor's residual,
on the scale of normal scores. Under a Gaussian copula no cut is needed, and the law is exact.

A number is then moved to the nearest one observed, so each column keeps its own values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri
from sklearn.tree import DecisionTreeRegressor

from .._linalg import Cholesky, standardised
from .._typing import Array
from .scores import Variable

#: The number of features that chance alone may put in one regression, on average.
_FALSE_FEATURES = 0.1
#: The chance that one given cut passes, or that the features left out do together, by luck.
_FALSE_CUT, _FALSE_REST = 1e-3, 1e-3
#: A leaf holds at least this many donors.
_LEAST_LEAF = 8
#: A feature with less than this share of its variance left is determined by the others.
_DETERMINED = 1e-8
#: The features left out are tested together if they are no more than this, nor half the rows.
_MAX_TOGETHER = 300


@dataclass(frozen=True, eq=False)
class _Conditional:
    """The law of one column given the `chosen` features, whose `coef` predict its targets.

    `donors` lists the rows leaf by leaf, by increasing residual, so that a uniform number acts as
    a quantile. Those of a leaf run from `starts[leaf]` to `starts[leaf + 1]`.
    """

    chosen: Array
    coef: Array
    tree: DecisionTreeRegressor | None
    donors: Array
    starts: Array
    residuals: Array

    def draw(self, variable: Variable, known: Array, unit: Array) -> Array:
        """Return the rows that hold the values drawn. `known` has the chosen features."""
        predicted = known.T @ self.coef
        leaves = _leaves(self.tree, predicted)
        first, last = self.starts[leaves], self.starts[leaves + 1] - 1
        donors = self.donors[np.minimum(first + (unit * (last - first + 1)).astype(np.intp), last)]
        if not (variable.is_continuous and len(known)):
            return donors
        moved = variable.nearest_rows(predicted[:, 0] + self.residuals[donors])
        return np.where(np.isnan(variable.values[donors]), donors, moved)


class JointLaw:
    """The law of the equally likely rows `X`, which are worth `n_draws` independent ones."""

    def __init__(self, X: Array, categorical: Array, n_draws: float) -> None:
        self.X, self.n_draws = X, max(int(n_draws), 2)
        self.variables = [Variable.of(*pair) for pair in zip(X.T, categorical, strict=True)]
        self._features = np.concatenate([variable.features for variable in self.variables])
        self._owners = np.repeat(range(X.shape[1]), [len(v.features) for v in self.variables])
        self._gram = self._features @ self._features.T / len(X)
        self._ties = np.zeros((X.shape[1], X.shape[1]))
        np.maximum.at(self._ties, np.ix_(self._owners, self._owners), np.abs(self._gram))
        self._fitted: dict[tuple[int, bytes], _Conditional] = {}

    def draw(self, order: Sequence[int], unit: Array) -> Array:
        """Return rows drawn column by column in `order`. Row p of `unit` decides `order[p]`.

        A column that `order` leaves out is all gaps.
        """
        values = np.full((len(self.variables), unit.shape[1]), np.nan)
        features = np.empty((len(self._features), unit.shape[1]))
        for position, a in enumerate(order):
            variable, law = self.variables[a], self._given(a, order[:position])
            rows = law.draw(variable, features[law.chosen], unit[position])
            values[a] = variable.values[rows]
            features[self._owners == a] = variable.features.take(rows, axis=1)
        return values.T

    def draw_given_the_rest(self, a: int, rows: Array, rng: np.random.Generator) -> Array:
        """Return new values of column a for the marked rows."""
        law, variable = self._given_the_rest(a), self.variables[a]
        known = self._features[law.chosen][:, rows]
        return variable.values[law.draw(variable, known, rng.random(known.shape[1:]))]

    def outwards_from(self, a: int, others: Sequence[int]) -> list[int]:
        """Return a, then each time the one of `others` that is most tied to those before it.

        A tie too weak to pass its test is then passed on through the strong ones that cause it.
        """
        order, left = [a], [b for b in others if b != a]
        while left:
            order.append(left.pop(int(self._ties[np.ix_(order, left)].max(axis=0).argmax())))
        return order

    def unexplained_scores(self, a: int) -> Array:
        """Return what all the other columns leave of column a's first feature."""
        return self._given_the_rest(a).residuals

    def _given_the_rest(self, a: int) -> _Conditional:
        return self._given(a, [b for b in range(len(self.variables)) if b != a])

    def _given(self, a: int, known: Sequence[int]) -> _Conditional:
        targets = np.flatnonzero(self._owners == a)[: self.variables[a].n_targets]
        is_known = np.zeros(len(self.variables), dtype=bool)
        is_known[list(known)] = True
        chosen = self._select(targets, np.flatnonzero(is_known[self._owners]))
        key = (a, chosen.tobytes())
        if key in self._fitted:
            return self._fitted[key]
        law = self._fit(self.variables[a], targets, chosen)
        if len(chosen) <= 2:  # These recur from order to order, and larger ones seldom do.
            self._fitted[key] = law
        return law

    def _select(self, targets: Array, offered: Array) -> Array:
        """Add features one by one, while the best of them, or all the rest, pass a χ² test."""
        gram = self._gram
        threshold = chdtri(len(targets), _FALSE_FEATURES / len(gram))
        cross, own = gram[np.ix_(offered, targets)], gram[offered, offered]
        left, least_left = gram[targets, targets], self._left_by_all(targets, offered)
        steps, chosen = np.empty((min(len(offered), self.n_draws // 2), len(offered))), list[int]()
        for k, step in enumerate(steps):  # These are the columns of a pivoted Cholesky factor.
            left = np.maximum(left, _DETERMINED)
            gains = cross**2 @ (1 / left) / np.where(own > _DETERMINED, own, np.inf)
            best = int(gains.argmax())
            if (self.n_draws - k) * gains[best] <= threshold:
                rest = (self.n_draws - len(offered)) * np.sum(left / least_left - 1)
                by_chance = chdtri(len(targets) * (len(offered) - k), _FALSE_REST)
                if rest <= by_chance or gains[best] == 0:
                    break
            pivot = own[best] ** 0.5
            step[:] = (gram[offered[best], offered] - steps[:k, best] @ steps[:k]) / pivot
            explained = cross[best] / pivot
            cross, own, left = cross - step[:, None] * explained, own - step**2, left - explained**2
            chosen.append(best)
        return np.sort(offered[chosen])

    def _left_by_all(self, targets: Array, offered: Array) -> Array:
        """Shares of a whole are barely related two by two, and determined all together."""
        if not 0 < len(offered) <= min(_MAX_TOGETHER, self.n_draws // 2):
            return np.ones(len(targets))
        cross = self._gram[np.ix_(offered, targets)]
        explained = np.sum(cross * self._regress(targets, offered), axis=0)
        return np.maximum(1 - explained, 10 * _DETERMINED)

    def _regress(self, targets: Array, features: Array) -> Array:
        if not len(features):
            return np.zeros((0, len(targets)))
        gram = self._gram[np.ix_(features, features)] + _DETERMINED**1.5 * np.eye(len(features))
        return Cholesky(gram).solve(self._gram[np.ix_(features, targets)])

    def _fit(self, variable: Variable, targets: Array, chosen: Array) -> _Conditional:
        coef = self._regress(targets, chosen)
        predicted = self._features[chosen].T @ coef
        residuals = variable.features[0] - predicted[:, 0]
        tree = _cuts(variable, predicted, residuals, self.n_draws) if len(chosen) else None
        leaves = _leaves(tree, predicted)
        ranked = np.argsort(residuals if variable.is_continuous else variable.values, kind="stable")
        donors = ranked[np.argsort(leaves[ranked], kind="stable")]
        starts = np.r_[0, np.cumsum(np.bincount(leaves))]
        return _Conditional(chosen, coef, tree, donors, starts, residuals)


def _cuts(
    variable: Variable, predicted: Array, residuals: Array, n_draws: int
) -> DecisionTreeRegressor | None:
    """Cut where the levels' shares change, or the residuals' mean or spread, or the gaps' share."""
    outcomes = variable.targets
    if variable.is_continuous:
        outcomes = standardised(np.array([residuals, np.abs(residuals), *outcomes[2:]]))
    # The tree's impurity is a mean over rows and outcomes, so n T times its fall is a χ².
    least_fall = chdtri(len(outcomes), _FALSE_CUT) / (len(outcomes) * n_draws)
    least_leaf = _LEAST_LEAF * len(predicted) // n_draws
    # Under a Gaussian copula there is seldom a cut, which this shows in a fraction of the time.
    if variable.is_continuous and _largest_fall(predicted, outcomes, least_leaf) < least_fall:
        return None
    tree = DecisionTreeRegressor(
        min_samples_leaf=least_leaf, min_impurity_decrease=least_fall, random_state=0
    )
    return tree.fit(_single(predicted), outcomes.T, check_input=False)


def _largest_fall(predicted: Array, outcomes: Array, least_leaf: int) -> float:
    """Return the most that one cut takes off the mean square of the centred `outcomes`."""
    n_below = np.arange(least_leaf, len(predicted) - least_leaf + 1)
    sums = np.cumsum(outcomes.take(np.argsort(predicted.T), axis=1), axis=2)[:, :, n_below - 1]
    falls = np.mean(sums**2, axis=0) / (n_below * (len(predicted) - n_below))
    return float(falls.max(initial=0.0))


def _leaves(tree: DecisionTreeRegressor | None, predicted: Array) -> Array:
    if tree is None:
        return np.zeros(len(predicted), dtype=np.intp)
    return tree.apply(_single(predicted), check_input=False)


def _single(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.float32)
