"""The trials of a search, laid out as ``GridSearchCV`` lays out its ``cv_results_``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._solver.working_set import Penalty
from .grid import Trial


def cv_results(tried: Mapping[Penalty, list[Trial]], parameters: Sequence[str]) -> dict[str, Any]:
    def table(name: str) -> Any:
        return np.array([[getattr(t, name) for t in trials] for trials in tried.values()])

    params = [{name: getattr(penalty, name) for name in parameters} for penalty in tried]
    results: dict[str, Any] = {"params": params}
    for name in parameters:
        results[f"param_{name}"] = np.array([point[name] for point in params])
    for split, scores in enumerate(table("score").T):
        results[f"split{split}_test_score"] = scores
    for key, name in (("test_score", "score"), ("fit_time",) * 2, ("score_time",) * 2):
        results[f"mean_{key}"], results[f"std_{key}"] = table(name).mean(1), table(name).std(1)
    losses = np.nan_to_num(-results["mean_test_score"], nan=np.inf)
    results["rank_test_score"] = rankdata(losses, method="min").astype(np.int32)
    results["mean_n_groups"] = table("n_groups").mean(axis=1)
    return results
