"""All the checks that need the training rows."""

from dataclasses import replace

from .association import Scores
from .case import Case
from .caution import Caution
from .clusters import clusters_caution
from .dependence import dependence_caution
from .design import Design, design_caution
from .drift import drift_caution
from .exclusive import dummy_sets, swept_inputs
from .gaps import gaps_caution
from .outliers import outliers_caution
from .tails import tails_caution


def examine(case: Case) -> tuple[list[Caution], Design]:
    """Return the cautions, and what it takes to judge the design under another law."""
    dummies = dummy_sets(case.survey)
    swept = swept_inputs(case, dummies)
    # Sweeps may be small steps, so only the other checks leave out near copies.
    sites = case.survey.of_sites(case.study.inputs.members)
    case = replace(case, study=replace(case.study, survey=sites))
    scores = Scores.of(sites, case.study.runs.clusters)
    design = Design.of(case, swept)
    cautions = [
        design_caution(design),
        outliers_caution(case) or tails_caution(case),
        dependence_caution(case, scores, dummies, swept),
        gaps_caution(case, scores),
        clusters_caution(case),
        drift_caution(case),
    ]
    return [caution for caution in cautions if caution is not None], design
