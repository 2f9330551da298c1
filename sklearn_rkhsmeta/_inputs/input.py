"""One input: what it is, as learned at fit, and how its values become numbers and back."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._limits import MAX_LEVELS
from .._typing import Array
from .cells import as_numbers, check_text, refuse_identifier, warn_of_spellings
from .distributions import ROUNDING, Distribution
from .laws import NO_LAW, Law
from .table import RawColumn, read_column
from .types import ColumnType


@dataclass(frozen=True, eq=False)
class Input:
    """A categorical input is coded by position in `levels`, and a gap is NaN.

    An input that never `varies` in the training rows has no part in the model, but keeps its law.
    """

    name: str
    levels: tuple[Any, ...] | None = None
    type: ColumnType = ColumnType()  # noqa: RUF009
    law: Law = NO_LAW
    varies: bool = False

    @property
    def model_law(self) -> Law:
        """The law under which the model's functions of this input are centred."""
        return self.law if self.varies else NO_LAW

    def encode(self, raw: RawColumn) -> Array:
        if self.levels is None:
            return _finite_numbers(raw)
        # Levels that were given as floats have lost the last digits of large integers.
        rounds = raw.kind == "number" and all(isinstance(level, float) for level in self.levels)
        values = (raw.values.astype(float) if rounds else raw.values).tolist()
        codes = self.codes(_distinct(values), raw.values.dtype == np.float32)
        unseen = [value for value, code in codes.items() if code is None]
        if unseen:
            warnings.warn(
                f"Column {self.name!r} has {len(unseen)} level(s) not seen in training, such as "
                f"{unseen[0]!r}; the input is averaged out for those rows.",
                UserWarning,
                stacklevel=2,
            )
        return np.array([codes.get(value) for value in values], dtype=float)

    def codes(self, values: Sequence[Any], is_single: bool = False) -> dict[Any, int | None]:
        """Return the code of each value, or None if it is no level.

        A number is also the level that it equals in single precision, unless it is a whole number
        that cannot have been rounded.
        """
        exact = {level: code for code, level in enumerate(self.levels or ())}
        codes = {value: exact.get(value) for value in values}
        missed = [v for v, code in codes.items() if code is None and isinstance(v, float)]
        if not (is_single or self.type.name.lower() in ("float32", "float")):
            missed = [value for value in missed if not value.is_integer()]
        if missed:
            with np.errstate(over="ignore"):
                rounded = {np.float32(k): code for k, code in exact.items() if isinstance(k, Real)}
                codes |= {value: rounded.get(np.float32(value)) for value in missed}
        return codes

    def recoded(self, other: "Input", x: Array) -> Array:
        """Turn encoded values of the same column, as the `other` model has it, into this one's."""
        return x if self.levels is None else self.encode(read_column(self.name, other.decode(x)))

    def decode(self, x: Array) -> Array:
        if self.levels is None:
            return x
        levels = np.fromiter([*self.levels, None], dtype=object)
        return levels[np.where(np.isnan(x), -1, x).astype(np.intp)]

    def draw(self, probabilities: Array) -> Array:
        """Return quantiles of the law, with no more decimals than the column's type has."""
        x, law = self.law.quantile(probabilities), self.law
        if self.type.decimals is None or not law.continuous:
            return x
        unit = 10.0**self.type.decimals
        low, high = np.ceil(law.low * unit - 1e-6), np.floor(law.high * unit + 1e-6)
        return np.clip(np.round(x * unit), low, high) / unit if low <= high else x

    def with_levels_of(self, distribution: Distribution) -> "Input":
        """Give a categorical input the values of its declared law as further levels."""
        if self.levels is None:
            return self
        if distribution.mass is None or not all(isinstance(level, Real) for level in self.levels):
            raise ValueError(
                f"Column {self.name!r} is categorical, so its input_distribution must be "
                "'empirical', a dict from level to probability, or a discrete law if its levels "
                "are numbers."
            )
        atoms = Law.of(distribution).nodes
        # A level that single precision has rounded stands for the law's value.
        rounded = np.setdiff1d(np.array(self.levels, dtype=float), atoms)
        is_level = np.isclose(atoms[:, None], rounded, rtol=ROUNDING, atol=0).any(axis=1)
        return self._with_levels(tuple(sorted({*self.levels, *atoms[~is_level].tolist()})))

    def with_further_levels(self, values: Sequence[Any]) -> "Input":
        """Give a categorical input those of the `values` that are not yet its levels."""
        further = [value for value, code in self.codes(values).items() if code is None]
        return self._with_levels((*(self.levels or ()), *further))

    def law_of_levels(self, probabilities: Mapping[Any, float]) -> Law:
        """Return the law of a categorical input's codes."""
        codes = self.codes(list(probabilities))
        for value, code in codes.items():
            if code is None:
                raise ValueError(
                    f"input_distribution for column {self.name!r} has the level {value!r}, which "
                    f"the model has not seen. Its levels include {list(self.levels or ())[:8]}."
                )
        return Law.listed(np.array([*codes.values()], float), np.array([*probabilities.values()]))

    def _with_levels(self, levels: tuple[Any, ...]) -> "Input":
        if len(levels) > MAX_LEVELS:
            raise ValueError(
                f"Column {self.name!r} has at least {len(levels):,} levels under its "
                f"input_distribution, and the limit is {MAX_LEVELS:,}. Declare a law with fewer "
                "values, or treat the column as numeric."
            )
        return replace(self, levels=levels)

    def with_law(self, x: Array, weight: Array, declared: Law | None) -> "Input":
        """Take on the `declared` law, or else that of the encoded values x."""
        present = ~np.isnan(x)
        x, law = x[present], declared
        if declared is None:
            law = Law.observed(x, weight[present])
        elif self.levels is None:
            self._check_support(declared, x)
        elif declared.distribution is None:
            self._check_levels(declared, x)
        else:
            assert declared.distribution.mass is not None
            levels = np.array(self.levels, dtype=float)
            self._check_support(declared, levels[x.astype(int)])
            law = Law.listed(
                np.arange(len(levels), dtype=float), declared.distribution.mass(levels)
            )
        assert law is not None
        return replace(self, law=law, varies=bool(len(x) and x.min() < x.max()))

    def _check_levels(self, law: Law, codes: Array) -> None:
        if len(impossible := np.setdiff1d(codes, law.nodes)):
            raise ValueError(
                f"Column {self.name!r} has the level {self.decode(impossible)[0]!r}, to which its "
                "input_distribution gives no probability. Add it to the dict, or drop those rows."
            )

    def _check_support(self, law: Law, values: Array) -> None:
        assert law.distribution is not None
        low, high, mass = law.distribution.low, law.distribution.high, law.distribution.mass
        # A bound that went through float32 or a change of units may be off by its rounding.
        size = max((abs(end) for end in (low, high) if np.isfinite(end)), default=0.0)
        slack = min(1e-7 * size, 1e-4 * (high - low))
        outside = (values < low - slack) | (values > high + slack)
        hint = "Note that uniform takes (low, high - low)."
        if mass is not None:
            outside |= mass(values) == 0
            hint = "A discrete law allows its own values only."
        if outside.any():
            raise ValueError(
                f"Column {self.name!r} has {outside.sum()} value(s), such as "
                f"{values[outside][0]:g}, outside the support [{low:g}, {high:g}] of its "
                f"input_distribution. Widen the law or drop those rows. {hint}"
            )


def read_levels(raw: RawColumn, inferred: bool) -> tuple[Any, ...]:
    """List a column's levels. If it was only `inferred` to have any, that is checked."""
    levels = _distinct(raw.values.tolist())
    if inferred and raw.kind == "text":
        check_text(raw, levels)
    if inferred and raw.kind != "boolean":
        refuse_identifier(raw, levels)
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"Column {raw.name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}. "
            "Merge its rare levels, or drop it."
        )
    warn_of_spellings(raw.name, levels)
    if raw.order:
        seen = set(levels)
        return tuple(level for level in raw.order if level in seen)
    return tuple(sorted(levels, key=lambda level: (_type_rank(level), level)))


def _type_rank(level: Any) -> tuple[bool, bool]:
    return isinstance(level, str), isinstance(level, bytes)


def _finite_numbers(raw: RawColumn) -> Array:
    values = as_numbers(
        raw,
        f"Column {raw.name!r} is taken as numeric but",
        "Convert it to numbers, or list it in categorical_features when fitting.",
    )
    n_infinite = int(np.isinf(values).sum())
    if n_infinite:
        raise ValueError(
            f"Column {raw.name!r} of X contains infinity in {n_infinite} row(s). Drop those "
            "rows, or put NaN there to have the input averaged out."
        )
    return values


def _distinct(values: Sequence[Any]) -> list[Any]:
    return [value for value in dict.fromkeys(values) if value is not None and value == value]
