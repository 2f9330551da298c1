"""Kriging of many responses with one covariance, which is evaluated once for all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inputs.runs import Runs
from ..._parallel import threaded_rows
from ..._typing import Array
from ..learner import EVIDENCE_ROWS, Paths
from ..warps import ResponseWarp
from .axes import Axis, UnitRows
from .kriging import Kriging
from .parts import Hyperparameters
from .pooled import Pooled
from .process import DenseProcess
from .sites import Sites

#: Each response multiplies the pooled nugget by the exponential of one of these. White noise is
#: as large in a late principal component as in the first, and so a far larger share of it.
_LOG_NUGGETS = np.array([-4.0, -2.0, 0.0, 2.0, 4.0, 7.0, 12.0])
#: The log likelihood that a response must gain to have a nugget of its own.
_PRICE = 2.0
#: The variance is that of this many of the draws.
_VARIANCE_DRAWS = 2
_IDENTITY = ResponseWarp(0.0, 1.0, -1.0, 1.0, (0.0, 0.0))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The `residuals` of K responses at some `rows` of a process, shape (K, n_rows).

    Each row is left out alone. Without its whole fold, a response's mean square error would be
    `steepness` times as large. The function has the relative `variances` at those rows, and the
    noise has the `noise_shares` of what each response claims, which is `claimed`.
    """

    rows: Array
    residuals: Array
    steepness: Array
    variances: Array
    noise_shares: Array
    claimed: Array

    def leading(self, count: int) -> "HeldOut":
        names = "residuals", "steepness", "noise_shares", "claimed"
        return replace(self, **{name: getattr(self, name)[:count] for name in names})


@dataclass(frozen=True, eq=False)
class SharedProcess:
    """The responses `spreads` × `columns` of the `rows`, averaged over `draws` of a covariance.

    `columns` has shape (K, n_rows), and each adds its one of the `log_nuggets` to the draws' own.
    """

    axes: tuple[Axis, ...]
    draws: tuple[Hyperparameters, ...]
    rows: Runs
    columns: Array
    spreads: Array
    log_nuggets: Array

    @classmethod
    def of(cls, pooled: Pooled, columns: Array, spreads: Array) -> "SharedProcess":
        """`columns` are in the order of the study's runs, and have about unit variance."""
        columns = columns[:, np.unique(pooled.places, return_index=True)[1]]
        sites = Sites.of(pooled.axes, pooled.folds.runs, EVIDENCE_ROWS, columns)
        draws = tuple(replace(draw, warp=_IDENTITY) for draw in pooled.draws)
        costs = [Kriging(draws[-1].noisier(each), sites).column_costs for each in _LOG_NUGGETS]
        best = np.argmin(costs + _PRICE * (_LOG_NUGGETS != 0)[:, None], axis=0)
        assert sites.columns is not None
        return cls(pooled.axes, draws, sites.rows, sites.columns, spreads, _LOG_NUGGETS[best])

    def leading(self, count: int) -> "SharedProcess":
        own = {name: getattr(self, name)[:count] for name in ("columns", "spreads", "log_nuggets")}
        return replace(self, **own)

    def means(self, X: Array, allows_float32: bool = False) -> Array:
        """Return shape (n_rows, K). If it `allows_float32`, it uses that where it is harmless."""
        process = self._process.thinned(None) if allows_float32 else self._process
        return threaded_rows(lambda rows: process.mean(rows).T, X) * self.spreads

    def variances(self, X: Array, clusters: Array | None = None) -> Array:
        """Return the function's variance, over the process's prior variance σ²."""
        process = self._process.thinned(_VARIANCE_DRAWS)

        def on_chunk(rows: Array) -> Array:
            normals = process.normals(X[rows], True, None if clusters is None else clusters[rows])
            pairs = zip(normals, process.members, strict=True)
            return np.mean([(n.variance - n.noise) / k.variance for n, k in pairs], axis=0)

        return threaded_rows(on_chunk, np.arange(len(X)))

    def paths(self, n_draws: int, rng: np.random.Generator) -> Paths:
        return self._process.paths(n_draws, rng)

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        """Return the `columns` along each input's grid, shape (K len(X), n_points)."""
        return self._process.thinned(2).sections(X, grids)

    def single(self, k: int) -> DenseProcess:
        """Return the process of one of the responses."""
        rows = replace(self.rows, y=self.spreads[k] * self.columns[k])
        warp = ResponseWarp.standardising(rows)
        draws = tuple(replace(d.noisier(self.log_nuggets[k]), warp=warp) for d in self.draws)
        return DenseProcess(self.axes, draws, (0.0,) * len(draws), rows)

    def held_out(self, pooled: Pooled) -> HeldOut:
        """Predict each row from all the others, by hyperparameters that have not seen its fold."""
        sites, n_rows = self._sites, len(self.rows)
        alone, by_fold = np.full((2, *self.columns.shape), np.nan)
        for draws, (_, test) in zip(pooled.refitted, pooled.folds.splits, strict=True):
            test, means = test[test < n_rows], []
            train = np.setdiff1d(np.arange(n_rows), test)
            fewer = Sites.of(self.axes, self.rows.take(train), columns=self.columns[:, train])
            points = UnitRows.of(self.axes, self.rows.X[test])
            for draw in draws:
                mean = np.empty_like(self.columns)
                for own, kriging in self._by_nugget(draw, sites):
                    mean[own] = kriging.leave_one_out().mean
                means.append([mean[:, test], self._member(draw, fewer).at(points).mean])
            alone[:, test], by_fold[:, test] = self.columns[:, test] - np.mean(means, axis=0)
        rows, (noise, claimed) = np.flatnonzero(~np.isnan(alone[0])), self._claims()
        errors = [each[:, rows] ** 2 @ self.rows.weight[rows] + 1e-300 for each in (alone, by_fold)]
        members = self._process.thinned(_VARIANCE_DRAWS).members
        variances = [
            (n.variance - n.noise) / k.variance for k in members for n in [k.leave_one_out()]
        ]
        return HeldOut(
            rows,
            alone[:, rows],
            np.maximum(errors[1] / errors[0], 1.0),
            np.maximum(np.mean(variances, axis=0)[rows], 1e-300),
            np.minimum(noise / claimed, 1.0),
            claimed,
        )

    def _claims(self) -> Array:
        """Return each response's variance of the noise, and of a row that is left out."""
        result, weight = np.empty((2, len(self.columns))), self.rows.weight
        for own, kriging in self._by_nugget(self.draws[-1], self._sites):
            normal, energies = kriging.leave_one_out(), kriging.column_energies
            result[:, own] = np.outer(
                [weight @ normal.noise, weight @ normal.variance], energies / energies.sum()
            )
        return result + 1e-300

    @cached_property
    def _sites(self) -> Sites:
        return Sites.of(self.axes, self.rows, columns=self.columns)

    @cached_property
    def _process(self) -> DenseProcess:
        return DenseProcess.of([self._member(draw, self._sites) for draw in self.draws])

    def _member(self, draw: Hyperparameters, sites: Sites) -> Kriging:
        """A nugget changes the weights of a mean, and not the covariances that they multiply."""
        member = Kriging(replace(draw, warp=_IDENTITY), sites)
        for own, kriging in self._by_nugget(draw, sites):
            member.weights[own], member.constant[own] = kriging.weights, kriging.constant
        return member

    def _by_nugget(self, draw: Hyperparameters, sites: Sites) -> Sequence[tuple[Array, Kriging]]:
        assert sites.columns is not None
        masks = {each: self.log_nuggets == each for each in np.unique(self.log_nuggets).tolist()}
        return [
            (own, Kriging(draw.noisier(each), sites.with_columns(sites.columns[own])))
            for each, own in masks.items()
        ]
