"""An estimator's requests for metadata, as plain data.

scikit-learn's own object refers back to the estimator, and skops cannot write such a cycle.
"""

from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

#: The attribute in which ``set_fit_request`` and its kin keep their requests.
_REQUESTS = "_metadata_request"


def with_plain_requests(state: dict[str, Any]) -> dict[str, Any]:
    if _REQUESTS not in state:
        return state
    methods = vars(state[_REQUESTS]).items()
    plain = {name: dict(each.requests) for name, each in methods if hasattr(each, "requests")}
    return state | {_REQUESTS: plain}


def with_own_requests(state: dict[str, Any], owner: str) -> dict[str, Any]:
    if not isinstance(state.get(_REQUESTS), dict):
        return state
    requests = MetadataRequest(owner=owner)
    for method, aliases in state[_REQUESTS].items():
        for name, alias in aliases.items():
            getattr(requests, method).add_request(param=name, alias=alias)
    return state | {_REQUESTS: requests}
