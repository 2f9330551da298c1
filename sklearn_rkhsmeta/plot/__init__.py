"""Pictures of fitted models and of paths. Drawing needs matplotlib, the extra ``plot``."""

from ._calibration import calibration
from ._contributions import contributions
from ._curves import curves
from ._distribution import distribution
from ._fit import component, profile
from ._indices import interaction_matrix, largest_groups, sobol_indices
from ._optimum import optimum
from ._outputs import indices_along_outputs, output_map
from ._penalties import pick_freeze_path, regularization_path, validation_surface
from ._predictions import predicted_vs_observed

__all__ = [
    "calibration",
    "component",
    "contributions",
    "curves",
    "distribution",
    "indices_along_outputs",
    "interaction_matrix",
    "largest_groups",
    "optimum",
    "output_map",
    "pick_freeze_path",
    "predicted_vs_observed",
    "profile",
    "regularization_path",
    "sobol_indices",
    "validation_surface",
]
