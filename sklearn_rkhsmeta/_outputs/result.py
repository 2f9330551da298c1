"""The result of fitting many outputs."""

from dataclasses import dataclass

from .._diagnostics.caution import Caution
from .._fitted.atoms import Atoms
from .._fitted.result import Fitted
from .._learning.failures import Failures
from .._typing import Array
from .failures import OutputFailures
from .mixture import Mixture


@dataclass(frozen=True, eq=False)
class FittedOutputs:
    """One of the `fits` for each output, or for each component of a `mixture`.

    The outputs have these `names`, `observed_variances` and `validation_r2`. If `standardized`,
    they count equally in an aggregate. The response `is_vector` if it had one axis. `findings`
    are the cautions that no one fit has, and no run gave the outputs `unseen`. Where whole runs
    fail is in `failures`. Without a mixture, the held-out errors have any `correlations`. With
    one, the outputs have any `atoms`, by position.
    """

    fits: tuple[Fitted, ...]
    names: tuple[str, ...]
    observed_variances: Array
    validation_r2: Array | None
    standardized: bool
    is_vector: bool
    mixture: Mixture | None
    findings: tuple[Caution, ...] = ()
    failures: Failures | None = None
    unseen: tuple[int, ...] = ()
    output_failures: tuple[OutputFailures, ...] = ()
    correlations: Array | None = None
    atoms: dict[int, Atoms] | None = None
