"""Sparse functional-ANOVA kernel models and their Sobol indices."""

from . import datasets, kernels, plot
from ._decisions.distribution import OutputDistribution
from ._decisions.estimates import Estimate
from ._decisions.exceedance import ExceedanceIndices
from ._diagnostics.caution import Caution, SensitivityWarning
from ._estimators.cosso import COSSOClassifier, COSSOClassifierCV, COSSORegressor, COSSORegressorCV
from ._estimators.multioutput import MultiOutputMetaModel
from ._estimators.path import RKHSPath, rkhs_path
from ._estimators.rkhs import RKHSGroupLasso, RKHSMetaModelCV, RKHSRidgeGroupSparse
from ._estimators.selector import SobolSelector
from ._estimators.transformer import ANOVAKernelTransformer
from ._outputs.intervals import MultiOutputIntervals
from ._outputs.summary import MultiOutputSummary
from ._questions.dependent import dependent_indices
from ._questions.exceedance import exceedance_indices
from ._questions.first_design import initial_runs
from ._questions.intervals import sobol_intervals
from ._questions.propagation import propagate
from ._questions.suggestions import suggest_runs
from ._report.writing import write_report
from ._screening import (
    PickFreezeDesign,
    PickFreezePlan,
    PickFreezeResult,
    plan_pick_freeze,
    randomized_pick_freeze,
)
from ._sensitivity.dependent import DependentIndices
from ._sensitivity.intervals import SobolIntervals
from ._sensitivity.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "ANOVAKernelTransformer",
    "COSSOClassifier",
    "COSSOClassifierCV",
    "COSSORegressor",
    "COSSORegressorCV",
    "Caution",
    "DependentIndices",
    "Estimate",
    "ExceedanceIndices",
    "MultiOutputIntervals",
    "MultiOutputMetaModel",
    "MultiOutputSummary",
    "OutputDistribution",
    "PickFreezeDesign",
    "PickFreezePlan",
    "PickFreezeResult",
    "RKHSGroupLasso",
    "RKHSMetaModelCV",
    "RKHSPath",
    "RKHSRidgeGroupSparse",
    "SensitivityWarning",
    "SobolIntervals",
    "SobolSelector",
    "Summary",
    "datasets",
    "dependent_indices",
    "exceedance_indices",
    "initial_runs",
    "kernels",
    "plan_pick_freeze",
    "plot",
    "propagate",
    "randomized_pick_freeze",
    "rkhs_path",
    "sobol_intervals",
    "suggest_runs",
    "write_report",
]

# A pickle then names a class by its public path, which no change of the private layout breaks.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
