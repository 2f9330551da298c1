"""The caution for rows that share a scenario."""

from .case import Case
from .caution import Caution


def clusters_caution(case: Case) -> Caution | None:
    scenarios = case.training.scenarios
    if scenarios is None:
        return None
    n_scenarios = scenarios.labels.max() + 1
    text = (
        f"the {len(scenarios.labels):,} rows hold only {n_scenarios:,} scenarios, each with its "
        f"own {case.names(scenarios.columns)}. Those inputs' indices rest on {n_scenarios:,} runs, "
        "and a model can memorise them. The cross-validated estimators hold out whole scenarios, "
        "unless cv is a splitter; use GroupKFold for any score of your own. Pass groups= to "
        "their fit to say which rows belong together, or groups=range(len(y)) if none do."
    )
    return Caution(text, "clusters")
