"""Constructors that are written from a class's annotated attributes."""

import inspect
from dataclasses import make_dataclass
from typing import TypeVar, dataclass_transform

Estimator = TypeVar("Estimator", bound=type)


@dataclass_transform(kw_only_default=True, eq_default=False)
def with_parameters(cls: Estimator) -> Estimator:
    """Make the public annotated attributes of a class and its bases its keyword parameters.

    The class does not become a dataclass. Other libraries, such as Dask, take one to be no more
    than its fields, and so would confuse two fitted models or drop what they have learned.
    """
    kinds = {
        name: kind
        for base in reversed(cls.__mro__)
        if base.__module__.startswith(__package__)
        for name, kind in inspect.get_annotations(base).items()
        if not name.startswith("_")
    }
    fields = [(name, kind, getattr(cls, name)) for name, kind in kinds.items()]
    constructor = vars(make_dataclass(cls.__name__, fields, kw_only=True))["__init__"]
    cls.__init__ = constructor  # type: ignore[misc]
    return cls
