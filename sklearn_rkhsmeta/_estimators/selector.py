"""Feature selection by total Sobol index."""

import warnings
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from scipy.stats import rankdata
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from .._emulator.access import emulator_of
from .._inputs.cells import as_numbers
from .._inputs.header import Header
from .._inputs.response import is_categorical, read_response
from .._inputs.table import RawColumn, as_frame, as_matrix, read_table
from .._inputs.types import library_of
from .._typing import Array
from .base import AtomicEstimator
from .constraints import COUNT, NONE, SHARE, one_of, with_methods
from .cosso import COSSOClassifierCV
from .rkhs import RKHSMetaModelCV
from .significance import significant_shares

#: Whole numbers look like the codes of classes if there are at most this many, and the rarest has
#: this many rows and this share of the mean number. The largest of some counts is rarer.
_MOST_CODES, _LEAST_ROWS, _LEAST_SHARE = 30, 3, 0.1


class SobolSelector(MetaEstimatorMixin, SelectorMixin, AtomicEstimator):
    """Keep the inputs whose total Sobol index reaches a threshold, or that stand out from noise.

    A total index counts interactions, so an input with no effect of its own can be kept.

    Parameters
    ----------
    estimator : estimator, default=None
        Any model of this package. None means ``RKHSMetaModelCV(random_state=0)``, or
        ``COSSOClassifierCV(random_state=0)`` if y holds text, booleans or categories. With a
        `MultiOutputMetaModel`, the aggregate total index decides. A model in a
        ``FrozenEstimator`` is not fitted again, and its columns are matched by name.
    threshold : float or "auto", default=0.01
        The least total index of an input that is kept. "auto" keeps the inputs whose effect can be
        told from noise, given the others that are kept, however small a share that effect is.
    max_features : int, default=None
        The most inputs to keep: of those that pass `threshold`, the ones with most variance.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy of `estimator`.
    total_indices_ : ndarray of shape (n_features,)
        The total index of each input.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import SobolSelector
    >>> X = np.random.default_rng(0).uniform(-1, 1, (100, 5))
    >>> SobolSelector().fit(X, X[:, 1] * X[:, 4]).get_support(indices=True)
    array([1, 4])
    >>> noise = np.random.default_rng(1).normal(size=100)
    >>> selector = SobolSelector(threshold="auto").fit(X, 100 * X[:, 0] + 2 * X[:, 2] + noise)
    >>> selector.get_support(indices=True)
    array([0, 2])
    """

    _constraints = {
        "estimator": [with_methods("fit", "summary"), NONE],
        "threshold": [SHARE, one_of("auto")],
        "max_features": [COUNT, NONE],
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        threshold: float | str = 0.01,
        max_features: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.threshold = threshold
        self.max_features = max_features

    def fit(self, X: Any, y: Any, **fit_params: Any) -> Self:
        """Fit the estimator.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The response.
        **fit_params
            Passed to the estimator's ``fit``; with metadata routing, only those that it requests.

        Returns
        -------
        self
            The fitted selector.
        """
        with self._fitting() as model:
            if get_config()["enable_metadata_routing"]:
                fit_params = process_routing(self, "fit", **fit_params).estimator.fit
            table = read_table(X)
            estimator = self._estimator_for(y, len(table[0].values))
            model.estimator_ = clone(estimator).fit(X, y, **fit_params)
            fitted = model.estimator_
            fitted = fitted.estimator if isinstance(fitted, FrozenEstimator) else fitted
            order = _order_of_fit(Header.of(table), fitted)
            totals = getattr(fitted, "aggregate_total_indices_", fitted.total_indices_)
            model.total_indices_, model._shares = totals[np.argsort(order)], None
            if self._is_auto:
                frame = as_frame(X)
                as_fitted = X if frame is None else frame[:, order].to_native()
                shares = significant_shares(fitted, as_fitted, y, fit_params)
                model._shares = shares[np.argsort(order)]
            model._record_header(X)
            model._header, model._is_mixed = Header.of(table), not all(map(_fits_floats, table))
        return self

    def transform(self, X: Any) -> Any:
        """Return the selected columns.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_selected)
            A frame stays a frame if the table of `fit` had columns that are not numbers, so that
            they keep their types. A masked cell comes out as a missing value.
        """
        check_is_fitted(self)
        frame, kept = as_frame(X), self.get_support(indices=True).tolist()
        if frame is None:
            return super().transform(as_matrix(X) if _needs_reading(X) else X)
        self._check_header(X)
        self._header.check(Header(tuple(frame.columns)))
        if not kept:
            reason = "no effect stands out from noise" if self._is_auto else "lower threshold"
            warnings.warn(f"No features were selected: {reason}.", UserWarning, stacklevel=2)
        # A frame from which no column is selected has no rows either, but one that drops all does.
        frame = frame[:, kept] if kept else frame.drop(frame.columns)
        wanted = self._wanted_library()
        if wanted == frame.implementation.value or (wanted == "numpy" and self._is_mixed):
            return frame.to_native()
        if not kept:
            return np.empty((len(X), 0))
        table = read_table(frame.to_native())
        if self._is_mixed:
            columns = {str(a): _own_values(raw) for a, raw in enumerate(table)}
            return nw.from_dict(columns, backend=wanted).to_native()
        return np.column_stack([_numbers(raw) for raw in table])

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata, all of which goes to the estimator's ``fit``.

        Returns
        -------
        MetadataRouter
        """
        mapping = MethodMapping().add(caller="fit", callee="fit")
        # A pipeline calls fit_transform, and scikit-learn 1.6 does not see that it holds fit.
        mapping.add(caller="fit_transform", callee="fit")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(estimator=self._estimator, method_mapping=mapping)

    @property
    def _estimator(self) -> Any:
        if self.estimator is not None:
            return self.estimator
        default = RKHSMetaModelCV(random_state=0)
        if get_config()["enable_metadata_routing"]:  # The user has no way to ask on its behalf.
            default.set_fit_request(sample_weight=True, X_val=True, y_val=True, noise_std=True)
        return default

    @property
    def _is_auto(self) -> bool:
        return isinstance(self.threshold, str)

    def _estimator_for(self, y: Any, n_rows: int) -> Any:
        if self.estimator is not None:
            return self.estimator
        response = read_response(y, n_rows)
        if _holds_labels(y, response):
            return COSSOClassifierCV(random_state=0)
        if _looks_like_codes(response.values):
            warnings.warn(
                "y holds a few whole numbers, which are taken as quantities. If they are the codes "
                "of classes, use SobolSelector(COSSOClassifierCV()). If they are not, "
                "SobolSelector(RKHSMetaModelCV()) gives no warning.",
                UserWarning,
                stacklevel=3,
            )
        return self._estimator

    def _wanted_library(self) -> Any:
        """See what `set_output` or the global setting asks for, which nothing public tells."""
        probe = self._twin()
        probe.__dict__.pop("feature_names_in_", None)
        probe.total_indices_, probe.threshold = np.ones(self.n_features_in_), 0.0
        return library_of(SelectorMixin.transform(probe, np.zeros((1, self.n_features_in_))))

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        self._check_parameters()
        if not self._is_auto:
            sizes, passes = self.total_indices_, self.total_indices_ >= self.threshold
        elif self._shares is not None:
            sizes, passes = self._shares, self._shares > 0
        else:
            raise NotFittedError("threshold was set to 'auto' after the fit. Call fit again.")
        ranks = rankdata(-sizes, "ordinal")
        return passes & (ranks <= (self.max_features or len(ranks)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__dict__.setdefault("max_features", None)  # Older files have neither.
        if hasattr(self, "estimator_"):
            self.__dict__.setdefault("_shares", None)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.target_tags.required = True
        tags.target_tags.positive_only = get_tags(self._estimator).target_tags.positive_only
        tags.target_tags.multi_output = get_tags(self._estimator).target_tags.multi_output
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _order_of_fit(given: Header, fitted: Any) -> list[int]:
    """Return where each of a model's inputs lies among the `given` columns.

    A frozen model was fitted to another table, whose columns may be in another order.
    """
    own = emulator_of(fitted).inputs.header
    if own != given and len(own) == len(given) and set(own.labels) == set(given.labels):
        return [given.labels.index(label) for label in own.labels]
    own.check(given)
    return list(range(len(given)))


def _holds_labels(y: Any, response: RawColumn) -> bool:
    """Text that seldom repeats is more likely numbers that were read badly, and is refused."""
    if response.kind == "number":
        return is_categorical(y) and not np.any(response.values % 1)
    return response.kind == "boolean" or len(set(response.values)) <= max(
        len(response.values) / 2, 2
    )


def _looks_like_codes(values: Array) -> bool:
    """Two values need no warning: their order and their distance change nothing."""
    codes, counts = np.unique(values.astype(float), return_counts=True)
    is_common = counts.min() >= max(_LEAST_ROWS, _LEAST_SHARE * counts.mean())
    return bool(2 < len(codes) <= _MOST_CODES and is_common and np.all(codes % 1 == 0))


def _needs_reading(X: Any) -> bool:
    """Whether scikit-learn's conversion to an array could change values."""
    return isinstance(X, list | tuple | np.ma.MaskedArray)


def _fits_floats(raw: RawColumn) -> bool:
    return raw.kind == "number" and not raw.has_large_integers


def _numbers(raw: RawColumn) -> Array:
    if raw.values.dtype != object:
        return raw.values
    return as_numbers(raw, f"Column {raw.name!r} was numeric in fit but", "Convert it to numbers.")


def _own_values(raw: RawColumn) -> Any:
    return raw.values.tolist() if raw.values.dtype == object else raw.values
