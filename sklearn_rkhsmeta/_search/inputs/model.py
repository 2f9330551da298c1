"""A Bayesian regression on some terms, and the evidence for one term more."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from ..._inputs.runs import Runs
from ..._learning.sparse.noise import RowNoise
from ..._learning.sparse.weight_evidence import WorkingResponse, evidence_weights
from ..._linalg import Cholesky
from ..._solver.losses import Loss
from ..._typing import Array
from .features import Features, Term

#: The prior of a term's variance, as a multiple of the noise's in one row: a grid that is flat in
#: the logarithm at first, and then has a heavy tail.
_RATIOS = 10.0 ** np.arange(-2.5, 8.1, 0.5)
_LOG_PRIOR = -0.5 * np.log1p(_RATIOS)
_LOG_PRIOR -= logsumexp(_LOG_PRIOR)
#: Newton's method takes this many steps of at most this length in f, until one is this short.
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 8, 3.0, 0.1
#: A residual below this share of the response's variance is rounding.
_LEAST_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class TermTrial:
    """A `term` at its likeliest `variance`, and its log Bayes factor, the `gain`."""

    term: Term
    variance: float
    gain: float


class SubsetModel:
    """f = f0 + Σ_t β_tᵀ Φ_t, where β_t ~ N(0, φ η_t I) and the η_t are the `variances`.

    The dispersion φ is integrated out, unless the family fixes it. A loss that is not quadratic is
    replaced by its least-squares problem at the mode, which is sought from the values `start`.
    """

    def __init__(
        self,
        features: Features,
        runs: Runs,
        loss: Loss,
        variances: Mapping[Term, float],
        start: Array | None = None,
    ) -> None:
        self.features, self.runs, self.loss, self.variances = features, runs, loss, dict(variances)
        blocks = [np.sqrt(size) * features.of(term) for term, size in variances.items()]
        design, y = np.vstack([np.ones(len(runs)), *blocks]), runs.y - loss.offset(runs.y)
        self.fitted = loss.constant(y, runs.weight) if start is None else start
        rows = RowNoise(evidence_weights(runs, loss), runs.clusters)
        n_steps = _MOST_STEPS if not loss.quadratic else 1 if runs.clusters is None else 3
        for _ in range(n_steps):
            working = WorkingResponse.at(self.fitted, y, loss, rows)
            known = 1.0 if loss.fixed_dispersion else None
            shared = working.noise.shared_variance(working.target - self.fitted, len(blocks), known)
            self._noise = replace(working.noise, shared=shared)
            coef = self._solve(design, working.target)
            step = coef @ design - self.fitted
            longest = np.inf if loss.quadratic else _LONGEST_STEP
            self.fitted = self.fitted + np.clip(step, -longest, longest)
            if not loss.quadratic and np.abs(step).max() < _SETTLED:
                break
        parts = np.split(coef[1:], np.cumsum([len(block) for block in blocks]))
        #: The variance of each term over the rows.
        self.sizes = [float(np.var(c @ block)) for c, block in zip(parts, blocks, strict=False)]

    def having(self, variances: Mapping[Term, float]) -> "SubsetModel":
        return SubsetModel(self.features, self.runs, self.loss, variances, self.fitted)

    def plus(self, trial: TermTrial) -> "SubsetModel":
        return self.having(self.variances | {trial.term: trial.variance})

    @property
    def scores(self) -> Array:
        """A feature's product with these is the slope of the log likelihood in its coefficient."""
        return self._residual * np.sqrt(self._noise.precisions)

    def trials(self, terms: Sequence[Term]) -> list[TermTrial]:
        """Try each term. Those with equally many features are tried together."""
        lots: dict[int, dict[Term, Array]] = defaultdict(dict)
        for term in terms:
            values = self.features.of(term)
            lots[len(values)][term] = values
        found: list[TermTrial] = []
        for lot in lots.values():
            eigenvalues, coordinates, _ = self._spectra(np.array(list(lot.values())))
            variances, gains = self._gains(eigenvalues, coordinates**2)
            found += map(TermTrial, lot, variances.tolist(), gains.tolist())
        return found

    def robust(self, trial: TermTrial) -> TermTrial:
        """Lower a gain as far as it rests on rows of large errors, by the sandwich variance.

        With u the term's fit and e the leave-one-out errors after it, the noise that the term meets
        has the variance Σ u² e² / Σ u². Outliers, rare events and uneven noise can put that far
        above the dispersion.
        """
        values = self.features.of(trial.term)
        (eigenvalues,), (coordinates,), (vectors,) = self._spectra(values[None])
        own = vectors.T @ self._whitened(values)
        own -= own @ self._half.T @ self._half
        weights = trial.variance / (1 + trial.variance * eigenvalues)
        fit, leverages = (weights * coordinates) @ own, weights @ own**2
        errors = (self._residual - fit) / np.maximum(1 - leverages, 0.01)
        met = fit**2 @ errors**2 / (fit @ fit + 1e-300)
        dispersion = 1.0 if self.loss.fixed_dispersion else self._squares / (len(fit) - 1)
        energies = coordinates**2 / max(met / dispersion, 1.0)
        return replace(trial, gain=float(self._gains(eigenvalues[None], energies[None])[1][0]))

    @property
    def error(self) -> float:
        """The mean square of the leave-one-out errors, as a share of the variance."""
        errors = self._residual / np.maximum(1 - np.sum(self._half**2, axis=0), 0.01)
        return float(errors @ errors / self._total)

    def _whitened(self, values: Array) -> Array:
        flat = values.reshape(-1, values.shape[-1])
        return self._noise.whiten(flat).reshape(values.shape)

    def _solve(self, design: Array, target: Array) -> Array:
        """Return the posterior mean of the coefficients. The intercept's prior is flat."""
        design, target = self._whitened(design), self._whitened(target)
        factor = Cholesky(design @ design.T + np.diag(np.arange(len(design)) > 0))
        #: The hat matrix is its transpose times itself.
        self._half = factor.half_solve(design)
        coef = factor.solve(design @ target)
        self._residual = target - coef @ design
        self._total = target @ target - (self._half[0] @ target) ** 2 + 1e-300
        self._squares = self._residual @ self._residual + coef[1:] @ coef[1:]
        self._squares += _LEAST_ERROR * self._total
        return coef

    def _spectra(self, values: Array) -> tuple[Array, Array, Array]:
        """Diagonalise what the model leaves of each set of features, shape (n_sets, rank, n_rows).

        Return the eigenvalues s, the coordinates q of the residual, and the eigenvectors.
        """
        values = self._whitened(values)
        held = (values.reshape(-1, len(self.runs)) @ self._half.T).reshape(*values.shape[:2], -1)
        eigenvalues, vectors = np.linalg.eigh(
            values @ values.transpose(0, 2, 1) - held @ held.transpose(0, 2, 1)
        )
        coordinates = ((values @ self._residual)[:, None] @ vectors)[:, 0]
        return np.maximum(eigenvalues, 0), coordinates, vectors

    def _gains(self, eigenvalues: Array, energies: Array) -> tuple[Array, Array]:
        """Return each set's likeliest variance η, and its log Bayes factor over the prior of η.

        The term takes Δ = Σ η q² / (1 + η s) off the sum of squares R. That adds Δ / 2 to the log
        likelihood, or −(n − 1) / 2 log(1 − Δ / R) if φ is free, less ½ Σ log(1 + η s).
        """
        n_rows = len(self.runs)
        variances = _RATIOS / (1.0 if self.loss.fixed_dispersion else self._noise.precisions.mean())
        growths = variances[:, None] * eigenvalues[:, None]
        gains = variances * np.sum(energies[:, None] / (1 + growths), axis=2)
        if not self.loss.fixed_dispersion:
            gains = -(n_rows - 1) * np.log(np.maximum(1 - gains / self._squares, _LEAST_ERROR))
        gains = (gains - np.log1p(growths).sum(axis=2)) / 2 + _LOG_PRIOR
        return variances[gains.argmax(axis=1)], np.logaddexp.reduce(gains, axis=1)
