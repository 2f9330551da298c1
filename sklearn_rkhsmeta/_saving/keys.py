"""Dicts whose keys are not text, saved as lists of pairs. skops writes keys as those of JSON."""

from collections.abc import Callable
from typing import Any

_PAIRS = "__pairs__"


def with_text_keys(state: dict[str, Any]) -> dict[str, Any]:
    def as_pairs(content: dict[Any, Any]) -> dict[str, Any]:
        is_plain = all(type(key) is str for key in content)
        return content if is_plain else {_PAIRS: list(content.items())}

    return _each_dict(state, as_pairs, {})


def with_own_keys(state: dict[str, Any]) -> dict[str, Any]:
    return _each_dict(state, lambda content: dict(content.get(_PAIRS, content)), {})


def _each_dict(value: Any, change: Callable[[dict[Any, Any]], Any], memo: dict[int, Any]) -> Any:
    """Change the dicts within plain containers. Those that were one object stay so."""
    if type(value) in (list, tuple):
        return type(value)(_each_dict(item, change, memo) for item in value)
    if type(value) is not dict:
        return value
    if id(value) not in memo:
        memo[id(value)] = change({k: _each_dict(item, change, memo) for k, item in value.items()})
    return memo[id(value)]
