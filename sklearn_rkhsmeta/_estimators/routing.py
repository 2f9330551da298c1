"""Which of the arguments of a search's ``fit`` go to the model, the splitter and the scorer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing


@dataclass(frozen=True, eq=False)
class Routed:
    """The model's own `sample_weight` and `groups`, and the keyword arguments of the others."""

    sample_weight: Any
    groups: Any
    splitter: Mapping[str, Any]
    scorer: Mapping[str, Any]


def outputs_router(model: BaseEstimator, each: BaseEstimator) -> MetadataRouter:
    """A model of many outputs asks for what `each` output's does, unless it was told otherwise."""
    requests, inner = (BaseEstimator.get_metadata_routing(one) for one in (model, each))
    for method in ("fit", "score"):
        own = getattr(requests, method)
        for name in [name for name, alias in own.requests.items() if alias is None]:
            own.add_request(param=name, alias=getattr(inner, method).requests.get(name))
    cv, scoring = getattr(each, "cv", None), getattr(each, "scoring", None)
    return search_router(model, cv, scoring, requests)


def search_router(
    search: BaseEstimator, cv: Any, scoring: Any, requests: Any = None
) -> MetadataRouter:
    router = MetadataRouter(owner=type(search).__name__).add_self_request(requests or search)
    router.add(splitter=cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))
    scorer = None if scoring is None else get_scorer(scoring)
    return router.add(
        scorer=scorer, method_mapping=MethodMapping().add(caller="fit", callee="score")
    )


def unexpected(params: Mapping[str, Any]) -> TypeError:
    return TypeError(
        f"fit got the unexpected argument(s) {sorted(params)}. To pass them to cv or scoring, "
        "call sklearn.set_config(enable_metadata_routing=True)."
    )


def route(
    search: BaseEstimator,
    sample_weight: Any,
    groups: Any,
    params: Mapping[str, Any],
    is_separate: bool,
) -> Routed:
    """Share out the metadata. The training rows' own say nothing of a separate validation set."""
    of_rows = {} if is_separate else {"sample_weight": sample_weight, "groups": groups}
    if not get_config()["enable_metadata_routing"]:
        if params:
            raise unexpected(params)
        weights = {"sample_weight": of_rows.get("sample_weight")}
        return Routed(sample_weight, groups, {"groups": groups}, weights)
    given = {key: value for key, value in of_rows.items() if value is not None}
    routed = process_routing(search, "fit", **given, **params)
    splitter, scorer = routed["splitter"]["split"], routed["scorer"]["score"]
    # An outer router also sends what the model has declined, if its splitter or scorer wants it.
    own = BaseEstimator.get_metadata_routing(search).fit.requests
    declined = {key for key in {*splitter, *scorer} if own.get(key) is False}
    return Routed(
        None if "sample_weight" in declined else sample_weight,
        None if "groups" in declined else groups,
        splitter,
        scorer,
    )
