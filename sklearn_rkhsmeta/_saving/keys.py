"""What skops cannot write, as plain data: dicts whose keys are not text, and pandas' times."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from narwhals.dependencies import get_pandas

_PAIRS, _TIME, _INTERVAL = "__pairs__", "__pandas_time__", "__pandas_interval__"


def with_text_keys(state: dict[str, Any]) -> dict[str, Any]:
    return _each_value(state, _as_plain, {})


def with_own_keys(state: dict[str, Any]) -> dict[str, Any]:
    return _each_value(state, _from_plain, {})


def _as_plain(value: Any) -> Any:
    pandas = get_pandas()
    if type(value) is dict and not all(type(key) is str for key in value):
        return {_PAIRS: [(_as_plain(key), item) for key, item in value.items()]}
    if pandas is not None and isinstance(value, pandas.Timestamp | pandas.Timedelta):
        zone = getattr(value, "tzinfo", None)
        return {_TIME: value.to_numpy(), "zone": getattr(zone, "zone", zone)}  # pytz's go by name.
    if pandas is not None and isinstance(value, pandas.Interval):
        return {_INTERVAL: (_as_plain(value.left), _as_plain(value.right), value.closed)}
    return value


def _from_plain(value: Any) -> Any:
    if type(value) is not dict:
        return value
    if _TIME in value:
        time = import_module("pandas").Index([value[_TIME]])[0]
        return time if value["zone"] is None else time.tz_localize("UTC").tz_convert(value["zone"])
    if _INTERVAL in value:
        return import_module("pandas").Interval(*value[_INTERVAL])
    return dict(value.get(_PAIRS, value))


def _each_value(value: Any, change: Callable[[Any], Any], memo: dict[int, Any]) -> Any:
    """Change what plain containers hold, innermost first. Dicts that were one object stay so."""
    if type(value) in (list, tuple):
        return type(value)(_each_value(item, change, memo) for item in value)
    if type(value) is not dict:
        return change(value)
    if id(value) not in memo:
        memo[id(value)] = change({k: _each_value(item, change, memo) for k, item in value.items()})
    return memo[id(value)]
