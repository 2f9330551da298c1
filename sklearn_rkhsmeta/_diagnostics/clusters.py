"""The caution for rows that share a scenario."""

from .case import Case
from .caution import Caution


def clusters_caution(case: Case) -> Caution | None:
    scenarios = case.study.scenarios
    if scenarios is None:
        return None
    n_scenarios = scenarios.labels.max() + 1
    if case.study.is_replicated:
        text = (
            f"the {len(scenarios.labels):,} rows hold only {n_scenarios:,} scenarios, each run "
            "several times. The indices rest on those sites, and the validation score is for new "
            "ones. A score of your own must keep replicates together, as GroupKFold does."
        )
        return Caution(text, "clusters")
    text = (
        f"the {len(scenarios.labels):,} rows hold only {n_scenarios:,} scenarios, each with its "
        f"own {case.names(scenarios.columns)}. Those inputs' indices rest on {n_scenarios:,} runs, "
        "and a model can memorise them. "
    )
    if case.scores is not None:
        text += (
            "The validation score is {:.3f} on new rows of these scenarios, and {:.3f} on new "
            "scenarios. Rows of one scenario share a random effect. "
        ).format(*case.scores)
    text += (
        "Use GroupKFold for a score of your own. Pass groups= to a cross-validated estimator's fit "
        "to say which rows belong together, or groups=range(len(y)) if none do."
    )
    return Caution(text, "clusters")
