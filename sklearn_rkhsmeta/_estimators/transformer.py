"""The centred ANOVA kernels, for use in other models."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.linalg import eigvalsh
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._basis.anchored import GramBlocks
from .._basis.choice import cutoffs_for, exact_factors
from .._basis.spectral import SpectralLayout
from .._inputs.groups import Candidates, read_candidates
from .._inputs.inputs import Inputs
from .._inputs.table import read_table
from .._limits import check_memory
from .._sensitivity.tables import group_label
from .._typing import Array, Group
from ..kernels._cells import fewest_cells
from ..kernels._space import Space, read_kernels
from .base import TableEstimator
from .parameters import described

_MAX_FEATURES = 2**22


@described
class ANOVAKernelTransformer(TransformerMixin, TableEstimator):
    """The Gram blocks ``K_v[i, j] = Π_{a∈v} k0_a(x_i, z_j)`` between new and training rows.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    groups_ : list of tuples
        The groups, in the order of their blocks.
    kernels_ : list of kernels
        The kernel of each input.
    <column_attributes>

    Examples
    --------
    >>> from sklearn.kernel_ridge import KernelRidge
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_rkhsmeta import ANOVAKernelTransformer, datasets
    >>> X, y = datasets.ishigami().sample(200, random_state=0)
    >>> ANOVAKernelTransformer().fit(X).transform(X[:5]).shape
    (5, 1200)
    >>> features = ANOVAKernelTransformer(output="features")
    >>> make_pipeline(features, Ridge(1e-4)).fit(X, y).score(X, y) > 0.99
    True
    """

    output: str = "blocks"

    def fit(self, X: Any, y: Any = None) -> Self:
        """Centre the kernels, and keep the training rows.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs, which may hold categories and missing values.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        with self._fitting() as model:
            model._fit(X)
        return self

    def _fit(self, X: Any) -> None:
        table = read_table(X)
        self._record_header(X)
        weight = np.full(len(table[0].values), 1 / len(table[0].values))
        inputs, self._rows = self._read_columns(X, table, weight)
        self._read_inputs = inputs.compact
        candidates = read_candidates(self.groups, self.max_order, inputs.header, self.interactions)
        kernels = read_kernels(self.kernel, inputs)
        space = Space(kernels, kernels)
        layout = _feature_layout(space, candidates) if self.output == "features" else None
        self._factors, self._output, self._terms = exact_factors(space), self.output, None
        self.kernels_ = [entry.given for entry in kernels]
        self.groups_ = list(candidates)
        order = list(range(len(candidates)))
        if candidates.complete:
            order.sort(key=lambda number: (len(self.groups_[number]), self.groups_[number]))
            self.groups_ = [self.groups_[number] for number in order]
        if layout is not None:
            ranks = {number: len(layout.levels(number)) for number in order}
            self._terms = layout.terms({k: np.ones(rank) for k, rank in ranks.items() if rank})

    def transform(self, X: Any) -> Array:
        """Return the blocks side by side, their sum or their features, as `output` says.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The new rows.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            It has n_groups × n_train columns, n_train columns, or one a feature.
        """
        rows = self._encode(X)
        if self._terms is not None:
            width = sum(len(term.coef) for term in self._terms.terms)
            check_memory(len(rows) * width, "The features", "Transform fewer rows at a time.")
            return self._terms.features(rows)
        n_train, n_blocks = len(self._rows), len(self.groups_) if self._output == "blocks" else 1
        blocks = self._blocks(rows, n_blocks)
        result = np.zeros((len(rows), n_blocks, n_train))
        for number, group in enumerate(self.groups_):
            result[:, number % n_blocks] += blocks.of_group(group)
        return result.reshape(len(rows), -1)

    def gram_blocks(
        self, X: Any = None, *, correction: bool = False, tol: float = 1e-8
    ) -> Iterator[tuple[Group, Array]]:
        """Yield each group with its Gram block, one at a time.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features), default=None
            The new rows; by default the training rows.
        correction : bool, default=False
            Whether to make the training blocks positive definite as the papers do: if the least
            eigenvalue is below `tol` times the largest, that much is added to the diagonal.
        tol : float, default=1e-8
            The relative size of the correction.

        Returns
        -------
        iterator of (tuple, ndarray of shape (n_samples, n_train))
            The groups are those of `groups_`.
        """
        check_is_fitted(self)
        rows = self._rows if X is None else self._encode(X)
        if correction and not np.array_equal(rows, self._rows, equal_nan=True):
            raise ValueError("correction applies to the training rows' blocks only; leave X out.")
        if not 0 < tol < 1:
            raise ValueError(f"tol is {tol!r}; it must lie between 0 and 1.")
        blocks = self._blocks(rows, 1)
        return (
            (group, _corrected(blocks.of_group(group), tol if correction else 0.0))
            for group in self.groups_
        )

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output's columns, such as ``"a × b[3]"``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the inputs; by default those seen in `fit`.

        Returns
        -------
        ndarray of str
            A group, then the number of a training row or of a feature.
        """
        check_is_fitted(self)
        # This public mixin checks the names against those of fit, and does nothing else.
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        if self._terms is not None:
            sizes = [(group_label(t.group, names), len(t.coef)) for t in self._terms.terms]
        elif self._output == "sum":
            sizes = [("kernel", len(self._rows))]
        else:
            sizes = [(group_label(group, names), len(self._rows)) for group in self.groups_]
        return np.array([f"{label}[{k}]" for label, size in sizes for k in range(size)], object)

    @property
    def _inputs(self) -> Inputs:
        return self._read_inputs

    def _blocks(self, rows: Array, n_held: int) -> GramBlocks:
        check_memory(
            len(rows) * len(self._rows) * (n_held + len(self._inputs) + 2),
            f"The Gram blocks of {len(rows):,} by {len(self._rows):,} rows",
            "Use output='sum' or output='features', or pass fewer rows at a time.",
        )
        return GramBlocks(self._factors, rows, self._rows)


def _feature_layout(space: Space, candidates: Candidates) -> SpectralLayout:
    cutoffs = cutoffs_for(space, np.ones(len(candidates)))
    _check_width(fewest_cells(space, candidates), candidates)
    # One group of the highest order shows most excesses before every input is decomposed.
    few = space.main[: candidates.max_order]
    one_group = Candidates.listed([tuple(range(len(few)))])
    _check_width(SpectralLayout(Space(few, few), one_group, cutoffs[:1]).largest_rank, candidates)
    layout = SpectralLayout(space, candidates, cutoffs)
    _check_width(max(layout.largest_rank, layout.largest_level_product), candidates)
    return layout


def _check_width(rank: int, candidates: Candidates) -> None:
    if rank * len(candidates) > _MAX_FEATURES:
        raise ValueError(
            f"The {len(candidates):,} groups could have {rank * len(candidates):,} features, and "
            f"the limit is {_MAX_FEATURES:,}. Lower max_order, or list the groups you want in "
            "groups."
        )


def _corrected(block: Array, tol: float) -> Array:
    block = block.copy()
    if tol > 0:
        least, largest = eigvalsh(block)[[0, -1]]
        if least < tol * largest:
            block[np.diag_indices_from(block)] += tol * largest
    return block
