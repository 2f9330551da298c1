"""Fitting with the penalties, and by default the kernels, chosen from the data."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer

from .._basis.choice import BasisChoice, check_gram_memory
from .._inputs.sample import Sample, read_weights
from .._solver.working_set import Penalty
from .._tuning.fitting import Fitter, Hint, fit_at_most
from .._tuning.grid import GridSearch, Holdout
from .._tuning.palette import Palette
from .._typing import Array
from .model import ANOVAModel, Training
from .parameters import read_penalties
from .results import cv_results
from .validation import UserScorer, default_splits, given_splits


@dataclass(frozen=True)
class _Grid:
    """The penalties to try first. The search may go on below them, down to `floor`."""

    mus: list[float]
    gammas: list[float]
    floor: float
    hint: Hint | None = None


class SearchModel(ANOVAModel):
    mus: Any
    mu_ratios: Any
    cv: Any
    scoring: Any
    refit: bool
    n_jobs: int | None

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        X_val: Any = None,
        y_val: Any = None,
    ) -> Self:
        """Choose the penalties on held-out rows, and fit the model.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs, which may hold categories and missing values.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights in the criterion, the empirical law and the validation score.
        groups : array-like of shape (n_samples,), default=None
            Labels of rows that must stay on one side of a split.
        X_val : array-like or data frame of shape (n_val, n_features), default=None
            A separate set that scores the grid in place of `cv`. It is never trained on.
        y_val : array-like of shape (n_val,), default=None
            Its response.

        Returns
        -------
        self
            The fitted estimator.
        """
        if (X_val is None) != (y_val is None):
            raise ValueError("Only one of X_val and y_val was given; pass both or neither.")
        with self._fitting() as model:
            training = model._read_training(X, y, sample_weight)
            scorer = None if self.scoring is None else get_scorer(self.scoring)
            given = model._given_grid()
            if X_val is None:
                holdout = Holdout(training.sample, model._splits(training, X, y, groups))
                origins = training.rows
            else:
                holdout = model._with_validation_set(training.sample, X_val, y_val)
                origins = np.arange(len(holdout.sample)) - len(training.sample)
                X, y, sample_weight = X_val, y_val, None
            fitter, grid = model._default_grid(training)
            if scorer is not None:
                scorer = UserScorer(
                    scorer,
                    model._twin(),
                    fitter.mu_max,
                    holdout.sample,
                    X if hasattr(X, "shape") or isinstance(X, list) else np.asarray(X),
                    np.asarray(y).ravel(),
                    origins,
                    None
                    if sample_weight is None
                    else read_weights(sample_weight, training.n_given),
                )
            verbose = bool(self.verbose)
            search = GridSearch(fitter, holdout, model._stopping(), scorer, self.n_jobs, verbose)
            model._run(search, model._overridden(grid, given, fitter))
            model._conclude(search)
        return self

    def _given_grid(self) -> dict[str, list[float]]:
        names = ("mus", "mu_ratios", "gammas")
        return {name: read_penalties(name, getattr(self, name, None)) for name in names}

    def _splits(self, training: Training, X: Any, y: Any, groups: Any) -> list[tuple[Array, Array]]:
        if groups is not None and len(groups) != training.n_given:
            raise ValueError(f"groups has {len(groups)} labels but X has {training.n_given} rows.")
        if self.cv is not None:
            return given_splits(self.cv, (X, y, groups), is_classifier(self), training)
        sample = training.sample
        units = self._runs(sample) if groups is None else np.asarray(groups)[training.rows]
        strata = sample.y if is_classifier(self) else None
        if self._is_cosso:
            n_held_out = 20_000
        else:  # Learned weights leave little to choose.
            n_held_out = min(150, len(sample) // 2) if self._learns else 200
        return default_splits(units, strata, n_held_out, training.seed)

    @property
    def _learns(self) -> bool:
        return isinstance(self.kernel, str) and self.kernel == "auto"

    def _with_validation_set(self, sample: Sample, X_val: Any, y_val: Any) -> Holdout:
        X = self._encode(X_val)
        y, weight = self._read_response(y_val, np.ones(len(X)), reset=False)
        both = Sample(
            np.vstack([sample.X, X]),
            np.r_[sample.y, y],
            np.r_[sample.weight, weight / weight.sum()] / 2,
        )
        return Holdout(both, [(np.arange(len(sample)), np.arange(len(sample), len(both)))])

    def _default_grid(self, training: Training) -> tuple[Fitter, _Grid]:
        sample, n_inputs = training.sample, len(self._columns)
        self.relevances_: Array | None = None
        if not self._learns:
            order = self.max_order
            if order == "auto":
                order = 1 if self._is_cosso or n_inputs > 100 else 2 if n_inputs > 10 else 3
            fitter = Fitter(self._plan(training, self.kernel, order), sample)
            mus = (fitter.mu_max * 0.5 ** np.arange(8)).tolist()
            gammas = [share * sample.spread for share in (0.0, 0.01, 0.05)]
            return fitter, _Grid(mus, gammas, floor=fitter.mu_max * 2.0**-23)
        if self.basis == "gram":
            check_gram_memory(len(sample), n_inputs, n_inputs)
        palette = Palette(self._columns, training.laws)
        learned = (
            self._learn(palette, self._distinct_runs(training), training.seed)
            if sample.spread > 0
            else None
        )
        if learned is None or not learned.variances:
            fitter = Fitter(self._plan(training, "matern", 1), sample)
            self.kernels_, self.relevances_ = [None] * n_inputs, np.zeros(n_inputs)
            return fitter, _Grid([fitter.mu_max], [0.0], floor=fitter.mu_max)
        self.kernels_, self.relevances_ = learned.kernels, learned.relevances
        basis = BasisChoice(self.basis, self.n_basis, training.seed)
        plan, centre = learned.as_plan(basis, self._loss, self._n_outputs)
        mu_weights, gamma_weights = self._group_weights(plan.candidates)
        plan = replace(plan, mu_weights=plan.mu_weights * mu_weights, gamma_weights=gamma_weights)
        # Held-out rows that helped to learn the kernels flatter a small μ, so the search then
        # stays near the centre.
        mus = [centre / 1.5, centre, centre * 1.5]
        floor = mus[0] if learned.saw_all_rows else centre / 32
        # At this γ, the penalty on the whole model is about a third of σ² / √n.
        gamma = 0.3 * learned.noise / (sample.spread * len(sample) ** 0.5)
        return Fitter(plan, sample), _Grid(mus, [0.0, gamma], floor, learned.hint(self._n_outputs))

    def _overridden(self, grid: _Grid, given: dict[str, list[float]], fitter: Fitter) -> _Grid:
        """Put the user's values in place of the defaults."""
        mus = given["mus"] or [fitter.mu_max * ratio for ratio in given["mu_ratios"]]
        if mus:
            grid = _Grid(mus, grid.gammas, floor=min(mus))
        if self.max_groups is not None:
            lowest = Penalty(min(grid.mus))
            least = fit_at_most(fitter, self.max_groups, lowest, self._stopping()).penalty.mu
            if least > lowest.mu:
                grid = _Grid([max(mu, least) for mu in grid.mus], grid.gammas, floor=least)
        gammas = [0.0] if self._is_cosso else given["gammas"] or grid.gammas
        return replace(grid, mus=sorted(set(grid.mus)), gammas=sorted(set(gammas)))

    def _run(self, search: GridSearch, grid: _Grid) -> None:
        search.first_hint = grid.hint
        if getattr(self, "search", "grid") == "grid":
            search.run_until_turn(grid.mus, grid.gammas, grid.floor)
        else:
            search.run_in_two_steps(grid.mus, grid.gammas, grid.floor)

    def _conclude(self, search: GridSearch) -> None:
        best, fitter = search.best, search.fitter
        trials = search.trials[best]
        cutoffs = fitter.cutoffs_at(best.mu, trials[0].hint)
        if not self.refit:
            fitter = Fitter(fitter.plan, search.holdout.sample.take(search.holdout.splits[0][0]))
        fitter.use_cutoffs(cutoffs)
        start = trials[0].hint if best.mu < search.fitter.mu_max else None
        fit = fitter.fit_on_current_basis(best, self._stopping(), start)
        if self.max_groups is not None and len(fit.expansion.groups) > self.max_groups:
            fit = fit_at_most(fitter, self.max_groups, best, self._stopping())
        self._adopt(fit, fitter.sample, search.fitter.mu_max)
        weights = dict(zip(fitter.plan.candidates, fitter.plan.mu_weights.tolist(), strict=True))
        self.mu_weights_ = {group: weights[group] for group in self.groups_}
        self.cv_results_ = cv_results(search, ["mu"] if self._is_cosso else ["mu", "gamma"])
        self.best_index_ = list(search.trials).index(best)
        self.best_params_ = dict(self.cv_results_["params"][self.best_index_])
        self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])
        self._validation_r2 = float(np.mean([trial.explained for trial in trials]))
        self._warn_unless_converged(fit.gap)
        worst = max(trial.gap for trials in search.trials.values() for trial in trials)
        if not worst <= search.tol:
            self._warn_unless_converged(worst, "A fit of the grid")
