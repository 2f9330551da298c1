"""Sparse functional-ANOVA kernel models and their Sobol indices."""

from . import datasets, kernels, plot
from ._diagnostics.caution import Caution, SensitivityWarning
from ._estimators.cosso import COSSOClassifier, COSSOClassifierCV, COSSORegressor, COSSORegressorCV
from ._estimators.multioutput import MultiOutputMetaModel
from ._estimators.path import RKHSPath, rkhs_path
from ._estimators.rkhs import RKHSGroupLasso, RKHSMetaModelCV, RKHSRidgeGroupSparse
from ._estimators.selector import SobolSelector
from ._estimators.transformer import ANOVAKernelTransformer
from ._questions.calibration.calibrate import calibrate
from ._questions.calibration.result import Calibration
from ._questions.dependent import DependentIndices, dependent_indices
from ._questions.estimate import Estimate
from ._questions.exceedance import ExceedanceIndices, exceedance_indices
from ._questions.export.export import to_onnx
from ._questions.first_design import initial_runs
from ._questions.intervals import MultiOutputIntervals, SobolIntervals, sobol_intervals
from ._questions.optimum.find import find_optimum
from ._questions.optimum.objective import Objective
from ._questions.optimum.result import Optimum
from ._questions.propagation.distribution import OutputDistribution
from ._questions.propagation.propagate import propagate
from ._questions.suggestions.suggest import suggest_runs
from ._questions.summary import MultiOutputSummary, Summary
from ._report.writing import write_report
from ._screening import (
    PickFreezeDesign,
    PickFreezePlan,
    PickFreezeResult,
    plan_pick_freeze,
    randomized_pick_freeze,
)

__version__ = "0.1.0"

__all__ = [
    "ANOVAKernelTransformer",
    "COSSOClassifier",
    "COSSOClassifierCV",
    "COSSORegressor",
    "COSSORegressorCV",
    "Calibration",
    "Caution",
    "DependentIndices",
    "Estimate",
    "ExceedanceIndices",
    "MultiOutputIntervals",
    "MultiOutputMetaModel",
    "MultiOutputSummary",
    "Objective",
    "Optimum",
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
    "calibrate",
    "datasets",
    "dependent_indices",
    "exceedance_indices",
    "find_optimum",
    "initial_runs",
    "kernels",
    "plan_pick_freeze",
    "plot",
    "propagate",
    "randomized_pick_freeze",
    "rkhs_path",
    "sobol_intervals",
    "suggest_runs",
    "to_onnx",
    "write_report",
]

# A pickle then names a class by its public path, which no change of the private layout breaks.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
