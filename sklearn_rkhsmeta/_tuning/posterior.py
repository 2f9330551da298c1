"""Draws of the terms' variances from the posterior of a learned model."""

from dataclasses import dataclass

import numpy as np

from .._inputs.sample import Sample
from .._linalg import Cholesky
from .._parallel import run_tasks
from .._solver.losses import Loss, responses_of
from .._typing import Array, Group
from .learning import Learned, weighing_rows
from .palette import Form, Palette
from .weight_evidence import WeightEvidence

_N_BATCHES, _BATCH_DRAWS = 20, 100
#: Past this many inputs, those that were left out get no draws.
_MAX_LEFT_OUT = 200


@dataclass(frozen=True, eq=False)
class Draws:
    """`variances` has one row a draw and one column for each of `groups`.

    The groups that are not `selected` are main effects too small to be seen. They are drawn to
    say how large they could be.
    """

    groups: list[Group]
    selected: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class _Model:
    """For each output, the data's precision on the coefficients, and that times their estimate.

    The first coefficient is the intercept. `owners` holds the group of each of the others.
    """

    precisions: Array
    pulls: Array
    owners: Array
    eigenvalues: Array
    prior_variances: Array
    freedoms: Array
    noise_freedom: float
    #: f_v(x_i)² over its mean, or 1 for a group whose law is declared.
    squares: Array

    def __sizeof__(self) -> int:
        return int(self.precisions.nbytes + self.squares.nbytes)


def draw_variances(
    palette: Palette,
    sample: Sample,
    learned: Learned,
    likelihood: tuple[Loss, int],
    seed: int,
    n_jobs: int | None,
) -> Draws:
    """`likelihood` is the loss and the number of outputs."""
    loss, n_outputs = likelihood
    rows = weighing_rows(sample, loss, seed)
    left_out = [(a,) for a, law in enumerate(palette.laws) if len(law.nodes)]
    left_out = [g for g in left_out if g not in learned.variances] * (
        len(left_out) <= _MAX_LEFT_OUT
    )
    evidence = WeightEvidence(
        palette,
        rows,
        loss,
        responses_of(rows.y - loss.offset(rows.y), n_outputs),
        learned.variances | dict.fromkeys(left_out, 2 / learned.information),
        {a: Form() for (a,) in left_out} | learned.forms,
        {a: kernel.spectrum(0.0) for a, kernel in enumerate(learned.space.joint) if kernel.size},
    )
    evidence.settle(learned.noise)
    model = _summarised(evidence)
    tasks = [(model, child) for child in np.random.SeedSequence(seed).spawn(_N_BATCHES)]
    groups = list(evidence.variances)
    return Draws(
        groups,
        np.array([group in learned.variances for group in groups], dtype=bool),
        np.concatenate(list(run_tasks(_draw_batch, tasks, n_jobs=n_jobs))),
    )


def _summarised(evidence: WeightEvidence) -> _Model:
    spans, posteriors = list(evidence.spans.values()), evidence.posteriors
    freedoms = np.array([evidence.freedoms[span].sum() for span in spans])
    squares = np.ones((len(spans), len(evidence.X)))
    for row, (group, span) in zip(squares, evidence.spans.items(), strict=True):
        if any(evidence.palette.laws[a].declared is None for a in group):
            term = sum((p.coef[span] @ evidence.features[span]) ** 2 for p in posteriors)
            row[:] = term / np.mean(term) if np.any(term) else 1
    precisions = np.array([posterior.cross for posterior in posteriors]) / evidence.noise
    pulls = [
        P @ p.coef + evidence.features @ p.residual
        for P, p in zip(precisions, posteriors, strict=True)
    ]
    return _Model(
        precisions,
        np.array(pulls),
        np.repeat(np.arange(len(spans)), [span.stop - span.start for span in spans]),
        np.concatenate(evidence.eigenvalues)[1:],
        np.array(list(evidence.variances.values())),
        freedoms,
        np.inf if evidence.fixed_noise else max(len(evidence.X) - 1 - freedoms.sum(), 2.0),
        squares,
    )


def _draw_batch(model: _Model, seed: np.random.SeedSequence) -> Array:
    """Draw the prior variances and the noise once, then the coefficients given them.

    A variance measured with k degrees of freedom is known to about √(2/k) on the log scale.
    """
    rng, n_groups = np.random.default_rng(seed), len(model.freedoms)
    priors = model.prior_variances * rng.lognormal(0, np.sqrt(2 / (model.freedoms + 1)))
    noise = rng.lognormal(0, np.sqrt(2 / model.noise_freedom))
    variances = np.zeros((n_groups, _BATCH_DRAWS))
    for precision, pull in zip(model.precisions, model.pulls, strict=True):
        root = np.r_[precision[0, 0] ** -0.5, np.sqrt(priors)[model.owners]]
        matrix = precision * (root / noise) * root[:, None]
        matrix[np.arange(1, len(root)), np.arange(1, len(root))] += 1
        factor = Cholesky(matrix)
        shocks = factor.half_solve(rng.standard_normal((len(root), _BATCH_DRAWS)), transposed=True)
        coefs = (factor.solve(root * pull / noise)[:, None] + shocks)[1:] * root[1:, None]
        np.add.at(variances, model.owners, model.eigenvalues[:, None] * coefs**2)
    # An empirical law is itself an estimate, which a Bayesian bootstrap of the rows allows for.
    weights = rng.dirichlet(np.ones(model.squares.shape[1]), _BATCH_DRAWS)
    return variances.T * (weights @ model.squares.T)
