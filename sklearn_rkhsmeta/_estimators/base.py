"""What every estimator does with a table: read it, fit all at once or not at all, and save."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inputs.copying import check_copies, mended, packed, unpacked
from .._inputs.groups import check_interactions
from .._inputs.inputs import Inputs, read_inputs
from .._inputs.periods import with_periods
from .._inputs.table import RawColumn, as_frame, read_table
from .._parallel import own_threads, reserved_heap
from .._saving.keys import with_own_keys, with_text_keys
from .._saving.plain import restore, store
from .._saving.requests import with_own_requests, with_plain_requests
from .._typing import Array
from .constraints import Constraint, check_parameters
from .fields import with_parameters


class AtomicEstimator(BaseEstimator):
    """An estimator that a failed fit leaves as it was, and that is saved with a format number."""

    _constraints: ClassVar[dict[str, list[Constraint]]]

    def _check_parameters(self) -> None:
        check_parameters(type(self).__name__, vars(self), self._constraints)

    def _twin(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    @contextmanager
    def _fitting(self) -> Iterator[Self]:
        """Yield a twin to fit, and take over its state only if the block finishes."""
        self._check_parameters()
        twin = self._twin()
        with own_threads(), reserved_heap():
            yield twin
        self.__dict__ = twin.__dict__

    def _record_header(self, X: Any) -> None:
        """Set `n_features_in_` and `feature_names_in_`.

        scikit-learn 1.6 sees no names in some frames, so they are read here as well.
        """
        validate_data(self, X, skip_check_array=True)
        names = _feature_names(X)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)

    def _check_header(self, X: Any) -> None:
        """Give scikit-learn's errors and warnings for other columns than those of fit."""
        if _feature_names(X) != list(getattr(self, "feature_names_in_", ())):
            validate_data(self, X, skip_check_array=True, reset=False)

    def _checked_table(self, X: Any) -> list[RawColumn]:
        """Read a table, and check its header unless that is plainly the one of fit."""
        table, unnamed = read_table(X), [None] * self.n_features_in_
        if [raw.label for raw in table] != list(getattr(self, "feature_names_in_", unnamed)):
            self._check_header(X)
        return table

    def __getstate__(self) -> dict[str, Any]:
        return with_text_keys(store(with_plain_requests(super().__getstate__())))

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = restore(with_own_keys(state))
        super().__setstate__(with_own_requests(state, type(self).__name__))


@with_parameters
class TableEstimator(AtomicEstimator):
    """An estimator that takes frames with categories and gaps. Its fields are its parameters."""

    kernel: Any = "matern"
    input_distribution: Any = "empirical"
    categorical_features: Any = "from_dtype"
    max_order: Any = 2
    groups: Any = None
    interactions: Any = None
    periodic: Any = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.interactions is not None:
            is_chosen = self.max_order != type(self).max_order
            check_interactions(
                self.interactions, self.groups, self.max_order if is_chosen else None
            )

    def _read_columns(
        self, X: Any, table: Sequence[RawColumn], weight: Array
    ) -> tuple[Inputs, Array]:
        """Return the inputs that the weighted rows `table` of X show, and those rows encoded."""
        inputs, rows = read_inputs(
            X, table, weight, self.categorical_features, self.input_distribution
        )
        return with_periods(inputs, self.periodic), rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __sklearn_clone__(self) -> Self:
        check_copies(self.input_distribution)
        copy = super().__sklearn_clone__()
        copy.input_distribution = mended(copy.input_distribution)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        check_copies(self.input_distribution)
        laws = {"input_distribution": packed(self.input_distribution)}
        return super().__getstate__() | with_text_keys(laws)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.input_distribution = unpacked(self.input_distribution)

    def _encode(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._inputs.encode_columns(self._checked_table(X))

    @property
    def _inputs(self) -> Inputs:
        raise NotImplementedError


def _feature_names(X: Any) -> list[str] | None:
    frame = as_frame(X)
    names = [] if frame is None else list(frame.columns)
    return names if names and all(type(name) is str for name in names) else None
