"""Keeping a law what it is through `clone`, workers and saving.

SciPy copies and unpickles ``Normal(mu=3, sigma=2)`` as an object of its class `StandardNormal`,
which still holds the parameters but ignores them. Such an object is given its class back wherever
it is met, so a copy that others made is mended too. Laws such as ``exp(X)`` hold lambdas, which
only cloudpickle can save. A copy of a frozen law with an array parameter, such as
``poisson_binom``, reads that array as many laws, and is mended by freezing it again.
"""

import pickle
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from io import BytesIO
from traceback import walk_stack
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from joblib import wrap_non_picklable_objects
from scipy import stats

from .._typing import Array
from .scipy_internals import is_miscopied_normal

_PACKED, _STOCK, _LISTED = "__cloudpickled__", "__scipy_law__", "__listed_law__"
_UNPICKLABLE = (pickle.PicklingError, AttributeError, TypeError)
_PROBES = np.array([0.2, 0.7])


def stock_key(law: Any) -> Hashable | None:
    """Return a key that equal laws share, if `law` is one of SciPy's own frozen distributions."""
    family = getattr(law, "dist", None)
    stock = getattr(stats, str(getattr(family, "name", "")), None)
    # A user's subclass or histogram holds state that its parameters do not describe, and so does
    # a family with a frozen class of its own.
    is_plain = type(law).__name__ in ("rv_continuous_frozen", "rv_discrete_frozen")
    if type(stock) is not type(family) or not (is_plain or _has_an_array(law)):
        return None
    values = [np.asarray(value) for value in (*law.args, *law.kwds.values())]
    if not all(value.dtype.kind in "fiub" for value in values):
        return None
    keys = (*range(len(law.args)), *law.kwds)
    parameters = zip(keys, (tuple(value.ravel().tolist()) for value in values), strict=True)
    return law.dist.name, law.dist.a, law.dist.b, frozenset(parameters)


def _has_an_array(law: Any) -> bool:
    """Whether this is a frozen law, one of whose parameters is a list of numbers."""
    is_frozen = isinstance(getattr(law, "dist", None), stats.rv_continuous | stats.rv_discrete)
    return is_frozen and any(np.ndim(value) for value in (*law.args, *law.kwds.values()))


def _frozen_again(law: Any) -> Any:
    is_stock = _has_an_array(law) and stock_key(law) is not None
    return getattr(stats, law.dist.name)(*law.args, **law.kwds) if is_stock else law


def mended(laws: Any) -> Any:
    """Return a law, or a list or dict of them, with every miscopied law put right."""
    if any(map(_has_an_array, _listed(laws))):
        laws = _each_law(laws, _frozen_again)
    if not any(map(is_miscopied_normal, _parts(laws))):
        return laws
    laws = deepcopy(laws)
    parts = list(_parts(laws))
    for part in filter(is_miscopied_normal, parts):
        part.__class__ = stats.Normal
    for part in parts:
        if hasattr(part, "reset_cache"):
            part.reset_cache()
    return laws


def packed(laws: Any) -> Any:
    """Return what `pickle` can save in place of `laws`, for `unpacked` to restore.

    A SciPy law holds a random generator, which no model uses, and which one version of NumPy saves
    in a form that another cannot read. So it is left out.
    """

    def pack(law: Any) -> Any:
        if _others_than_stock(law):
            return WrappedLaw(law)
        return law if stock_key(law) is None else _described(law)

    return _each_law(laws, pack)


def unpacked(saved: Any) -> Any:
    if isinstance(saved, dict) and _PACKED in saved:  # Formats up to 4 hold a pickle as bytes.
        callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(None))
        if any(name.startswith("skops.") for name in callers):
            raise ValueError(
                "This file holds its input_distribution as a pickle, which could run code that "
                "skops has not listed. If you trust it, load it with the version of "
                "sklearn-rkhsmeta that wrote it, and save it with pickle."
            )
        (saved,) = pickle.loads(saved[_PACKED])
    return mended(_each_law(saved, _rebuilt))


class WrappedLaw:
    """A law that no name and parameters describe, on its way into a file.

    A pickle gets a call that unpickles the law, so this package unpickles nothing itself. skops
    takes the state instead, and so lists each class in it. Its files name this class.
    """

    def __init__(self, law: Any) -> None:
        self.law = law

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return pickle.loads, (_pickled(self.law),)

    def __getstate__(self) -> dict[str, Any]:
        law = self.law
        family = getattr(law, "dist", law)
        if hasattr(family, "xk"):  # A law of listed values refers to itself, which skops cannot.
            frozen = None if family is law else (list(law.args), law.kwds)
            return {"law": {_LISTED: (family.xk, family.pk), "frozen": frozen}}
        try:
            pickle.dumps(law)
        except _UNPICKLABLE as error:
            raise TypeError(
                f"input_distribution holds a {type(family).__name__}, which only pickle and joblib "
                f"can save: it has a lambda or a class that cannot be imported ({error})."
            ) from None
        return {"law": law}


def _each_law(laws: Any, change: Callable[[Any], Any]) -> Any:
    """Change one law, or each of a list or dict. Those that were one object stay so."""
    changed: dict[int, Any] = {}

    def once(law: Any) -> Any:
        return changed[id(law)] if id(law) in changed else changed.setdefault(id(law), change(law))

    if type(laws) is dict and _STOCK not in laws:
        return {key: once(law) for key, law in laws.items()}
    return type(laws)(map(once, laws)) if type(laws) in (list, tuple) else once(laws)


def _described(law: Any) -> Any:
    """Return a stock law's name and parameters, if they give the law back."""
    plain = {_STOCK: law.dist.name, "args": list(law.args), "kwds": law.kwds}
    return plain if stock_key(_rebuilt(plain)) == stock_key(law) else law


def _rebuilt(saved: Any) -> Any:
    saved = saved.law if isinstance(saved, WrappedLaw) else saved
    if isinstance(saved, dict) and _LISTED in saved:
        family, frozen = stats.rv_discrete(values=saved[_LISTED]), saved["frozen"]
        return family if frozen is None else family(*frozen[0], **frozen[1])
    if not (isinstance(saved, dict) and _STOCK in saved):
        return saved
    family = getattr(stats, saved[_STOCK])
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"The saved law {saved[_STOCK]!r} is no distribution of scipy.stats.")
    return family(*saved["args"], **saved["kwds"])


class _WithoutGenerators(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        return (
            (np.random.RandomState, ()) if type(value) is np.random.RandomState else NotImplemented
        )


def _pickled(laws: Any) -> bytes:
    with suppress(*_UNPICKLABLE), BytesIO() as file:
        _WithoutGenerators(file).dump(laws)
        return file.getvalue()
    try:
        return pickle.dumps(wrap_non_picklable_objects(laws, keep_wrapper=False))
    except _UNPICKLABLE as error:
        raise pickle.PicklingError(
            f"input_distribution cannot be saved or sent to workers: {error}. Use a frozen "
            "scipy.stats distribution, or give your own class a __getstate__."
        ) from error


def check_copies(laws: Any) -> None:
    """Refuse a law whose copy is another law."""
    routes: list[Callable[[Any], Any]] = [
        lambda law: mended(deepcopy(law)),
        lambda law: unpacked(pickle.loads(pickle.dumps(packed(law)))),
    ]
    for law in map(mended, _others_than_stock(laws)):
        expected = None
        for route in routes:
            try:
                expected = _quantiles(law) if expected is None else expected
                found = _quantiles(route(law))
            except Exception:  # What fails aloud, as a law or as a copy, gives no wrong number.
                continue
            if not np.allclose(found, expected, rtol=1e-9, atol=0, equal_nan=True):
                raise ValueError(
                    f"input_distribution holds {law!r}, which turns into another law when it is "
                    f"copied or pickled: its quantiles at {_PROBES} go from {expected} to {found}. "
                    "Use a frozen distribution such as scipy.stats.norm(3, 2), or make the class "
                    "keep its parameters in __reduce__."
                )


class PortableLaw:
    """A law that pickles faithfully, with one name for its quantile function."""

    def __init__(self, law: Any) -> None:
        self.law = law

    def quantile(self, probabilities: Any) -> Array:
        return quantile_function(self.law)(probabilities)

    def __getstate__(self) -> tuple[Any]:
        return (packed(self.law),)

    def __setstate__(self, state: tuple[Any]) -> None:
        self.law = unpacked(state[0])


def quantile_function(law: Any) -> Any:
    return getattr(law, "ppf", None) or getattr(law, "icdf", None)


def _quantiles(law: Any) -> Array:
    return np.asarray(quantile_function(law)(_PROBES), dtype=float)


def _listed(laws: Any) -> list[Any]:
    if isinstance(laws, Mapping):
        laws = list(laws.values())
    is_list = isinstance(laws, list | tuple) or (isinstance(laws, np.ndarray) and laws.ndim > 0)
    return list({id(law): law for law in (laws if is_list else [laws])}.values())


def _others_than_stock(laws: Any) -> list[Any]:
    return [law for law in _listed(laws) if quantile_function(law) and stock_key(law) is None]


def _parts(laws: Any) -> Iterator[Any]:
    """Yield each object that `laws` are made of, such as the components of a mixture."""
    pending, seen = [laws], {}
    while pending:
        part = pending.pop()
        if id(part) in seen or isinstance(part, type | ModuleType | FunctionType):
            continue
        seen[id(part)] = part
        if isinstance(part, Mapping):
            pending += part.values()
        elif isinstance(part, list | tuple):
            pending += part
        elif isinstance(part, np.ndarray):
            pending += list(part.flat) if part.dtype == object else []
        elif isinstance(part, MethodType):
            pending.append(part.__self__)
        elif hasattr(part, "__dict__") and stock_key(part) is None:
            yield part
            pending += vars(part).values()
