"""What every estimator does with a table: read it, fit all at once or not at all, and save."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inputs.distributions import Distribution
from .._inputs.laws import declared_distributions, with_declared_levels
from .._inputs.schema import Column, encode, learn_columns
from .._inputs.table import RawColumn, read_table
from .._parallel import own_threads
from .._typing import Array
from .saving import restore, store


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

    @property
    def _names(self) -> list[str]:
        return [column.name for column in self._columns]

    def _read_training_table(self, X: Any) -> list[RawColumn]:
        table = read_table(X)
        validate_data(self, X, skip_check_array=True)
        return table

    def _learn_columns(self, table: Sequence[RawColumn]) -> list[Distribution | None]:
        """Record what each column is, and return its declared law."""
        columns = learn_columns(table, self.categorical_features)
        distributions = declared_distributions(self.input_distribution, columns)
        self._columns = tuple(map(with_declared_levels, columns, distributions))
        return distributions

    def _encode(self, X: Any) -> Array:
        check_is_fitted(self)
        table = read_table(X)
        validate_data(self, X, skip_check_array=True, reset=False)
        return encode(self._columns, table)
