"""What every estimator does with a table: read it, fit all at once or not at all, and save."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inputs.copying import check_copies, mended, packed, unpacked
from .._inputs.distributions import Distribution
from .._inputs.laws import declared_distributions, with_declared_levels
from .._inputs.schema import Column, encode, learn_columns, refuse_ambiguous
from .._inputs.table import RawColumn, as_frame, read_table
from .._parallel import own_threads
from .._typing import Array
from .saving import restore, store

#: The parameters that list columns or groups, and those that may map from them.
_LISTS_OF_COLUMNS = ("categorical_features", "groups")
_MAPS_FROM_COLUMNS = ("kernel", "mu_weights", "gamma_weights")


class AtomicEstimator(BaseEstimator):
    """An estimator that a failed fit leaves as it was, and that is saved with a format number."""

    def _twin(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    @contextmanager
    def _fitting(self) -> Iterator[Self]:
        """Yield a twin to fit, and take over its state only if the block finishes."""
        self._validate_params()
        twin = self._twin()
        with own_threads():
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
        """Refuse other columns than those of fit."""
        names = _feature_names(X)
        fitted = list(getattr(self, "feature_names_in_", ()))
        if names == fitted:
            return
        validate_data(self, X, skip_check_array=True, reset=False)
        if names and fitted:
            raise ValueError(
                "The feature names should match those that were passed during fit, in the same "
                f"order. X starts with {names[:8]}, but fit had {fitted[:8]}."
            )

    def __getstate__(self) -> dict[str, Any]:
        return store(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(restore(state))


class TableEstimator(AtomicEstimator):
    """An estimator that takes frames with categories and gaps."""

    categorical_features: Any
    input_distribution: Any
    _columns: tuple[Column, ...]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_clone__(self) -> Self:
        check_copies(self.input_distribution)
        copy = super().__sklearn_clone__()
        copy.input_distribution = mended(copy.input_distribution)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        check_copies(self.input_distribution)
        return super().__getstate__() | {"input_distribution": packed(self.input_distribution)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.input_distribution = unpacked(self.input_distribution)

    @property
    def _names(self) -> list[str]:
        return [column.name for column in self._columns]

    def _read_training_table(self, X: Any) -> list[RawColumn]:
        table = read_table(X)
        self._record_header(X)
        return table

    def _learn_columns(self, table: Sequence[RawColumn]) -> list[Distribution | None]:
        """Record what each column is, and return its declared law."""
        for parameter in (*_LISTS_OF_COLUMNS, *_MAPS_FROM_COLUMNS):
            setting = getattr(self, parameter, None)
            if parameter in _LISTS_OF_COLUMNS or isinstance(setting, Mapping):
                refuse_ambiguous(setting, table, parameter)
        columns = learn_columns(table, self.categorical_features)
        distributions = declared_distributions(self.input_distribution, columns)
        self._columns = tuple(map(with_declared_levels, columns, distributions))
        return distributions

    def _encode(self, X: Any) -> Array:
        check_is_fitted(self)
        table = read_table(X)
        self._check_header(X)
        return encode(self._columns, table)


def _feature_names(X: Any) -> list[str] | None:
    frame = as_frame(X)
    names = [] if frame is None else list(frame.columns)
    return names if names and all(type(name) is str for name in names) else None
