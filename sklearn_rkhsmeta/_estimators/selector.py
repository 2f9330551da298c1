"""Feature selection by total Sobol index."""

from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils._param_validation import HasMethods, Interval
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inputs.table import is_frame, read_table
from .._typing import Array
from .base import AtomicEstimator
from .rkhs import RKHSMetaModelCV


class SobolSelector(MetaEstimatorMixin, SelectorMixin, AtomicEstimator):
    """Keep the inputs whose total Sobol index reaches a threshold.

    A total index counts interactions, so an input with no effect of its own can be kept.

    Parameters
    ----------
    estimator : estimator, default=None
        Any model of this package. None means ``RKHSMetaModelCV(random_state=0)``.
    threshold : float, default=0.01
        The least total index of an input that is kept.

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
    """

    _parameter_constraints = {
        "estimator": [HasMethods(["fit", "predict_components"]), None],
        "threshold": [Interval(Real, 0, 1, closed="both")],
    }

    def __init__(self, estimator: Any = None, *, threshold: float = 0.01) -> None:
        self.estimator = estimator
        self.threshold = threshold

    def fit(self, X: Any, y: Any, **fit_params: Any) -> Self:
        """Fit the estimator.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.
        y : array-like of shape (n_samples,)
            The response.
        **fit_params
            Passed to the estimator's ``fit``.

        Returns
        -------
        self
            The fitted selector.
        """
        with self._fitting() as model:
            model.estimator_ = clone(self._estimator).fit(X, y, **fit_params)
            model.total_indices_ = model.estimator_.total_indices_
            validate_data(model, X, skip_check_array=True)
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
            A frame with columns that are not numbers stays a frame, so that they keep their types.
        """
        check_is_fitted(self)
        if is_frame(X) and any(raw.kind != "number" for raw in read_table(X)):
            validate_data(self, X, skip_check_array=True, reset=False)
            return _safe_indexing(X, self.get_support(indices=True), axis=1)
        is_text = isinstance(X, list) and np.asarray(X).dtype.kind == "U"
        return super().transform(np.array(X, dtype=object) if is_text else X)

    @property
    def _estimator(self) -> Any:
        return RKHSMetaModelCV(random_state=0) if self.estimator is None else self.estimator

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.total_indices_ >= self.threshold

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        tags.target_tags.positive_only = get_tags(self._estimator).target_tags.positive_only
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
