"""The kernels that learning may give an input, each scaled to unit variance under its law."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.laws import Law
from .._inputs.scales import Scale, affine_scale, extended, robust_scale, skew_tolerance
from .._inputs.study import Study
from .._typing import Array
from ..kernels._families import Categorical, Gaussian, Kernel, Matern
from ..kernels._periodic import Periodic
from ..kernels._spectrum import EMPTY_SPECTRUM, Spectrum, SplineMoments, kernel_factor
from .priors import LINEAR_LENGTH

#: The cut-offs for a kernel that is fitted, and for one that is only tried or averaged.
FINE, ROUGH = 1e-13, 1e-6
#: The length scales at which a new input is tried: nearly linear, curved and wavy.
TRIAL_LENGTHS = (LINEAR_LENGTH, 0.5, 0.125)
#: An input whose values lie this far from their ranks is also tried on a logarithmic scale.
_SLIGHT_SKEW = 0.12


@dataclass(frozen=True)
class KernelChoice:
    """A numeric input's kernel, and the number of its map to [0, 1]. ν = ∞ is Gaussian."""

    nu: float = 2.5
    length: float = 0.5
    scale: int = 0

    @property
    def kernel(self) -> Kernel:
        return Gaussian(self.length) if self.nu == np.inf else Matern(self.length, self.nu)

    def rounded(self, roughly: bool = False) -> "KernelChoice":
        """Round the length scale, so that nearby ones share their spectrum."""
        length = 2 ** round(np.log2(self.length)) if roughly else float(f"{self.length:.2g}")
        return replace(self, length=length)


class KernelLibrary:
    """Builds and remembers the inputs' spectra, which reach a margin beyond their ranges."""

    def __init__(self, study: Study) -> None:
        self.inputs, self.n_rows = study.inputs, len(study.runs)
        self.laws = [each.model_law for each in study.inputs]
        self._scales: dict[Law, list[Scale]] = {}
        self._moments: dict[tuple[Law, int], SplineMoments] = {}
        self._spectra: dict[tuple[Law, KernelChoice, float], Spectrum] = {}

    @property
    def varying(self) -> list[int]:
        return self.inputs.varying

    def has_choice(self, a: int) -> bool:
        """Whether the kernel matters: all kernels agree on two values."""
        return self.inputs[a].levels is None and len(self.laws[a].nodes) > 2

    def kernel(self, a: int, choice: KernelChoice) -> Kernel:
        return choice.rounded().kernel if self.inputs[a].levels is None else Categorical()

    def unit_kernel(self, a: int, choice: KernelChoice) -> Kernel:
        """Return a numeric input's kernel on [0, 1], whose ends meet if the input has a period."""
        return choice.kernel if self.laws[a].period is None else Periodic(choice.kernel)

    def scales(self, a: int) -> list[Scale]:
        """Return the input's usual map to [0, 1], then any other worth trying."""
        law = self.laws[a]
        if law not in self._scales:
            scales = [robust_scale(law), affine_scale(law), robust_scale(law, _SLIGHT_SKEW)]
            self._scales[law] = list(dict.fromkeys(extended(scale, law) for scale in scales))
        return self._scales[law]

    def evenest_scale(self, a: int) -> Scale:
        return self.scales(a)[self.evenest(a)]

    def evenest(self, a: int) -> int:
        """Return the number of the map for a learner that cannot try several.

        It is logarithmic if the input's skew is beyond chance for this many rows.
        """
        if self.inputs[a].levels is not None:
            return 0
        is_skewed = robust_scale(self.laws[a], skew_tolerance(self.n_rows)).width is not None
        warped = [k for k, scale in enumerate(self.scales(a)) if scale.width is not None]
        return warped[0] if is_skewed and warped else 0

    def moments(self, a: int, scale: int) -> SplineMoments:
        law, levels = self.laws[a], self.inputs[a].levels
        if (law, scale) not in self._moments:
            to_unit = self.scales(a)[scale] if levels is None else None
            self._moments[law, scale] = SplineMoments.of(law, to_unit, len(levels or ()))
        return self._moments[law, scale]

    def spectrum(self, a: int, choice: KernelChoice, cutoff: float = FINE) -> Spectrum:
        law, levels = self.laws[a], self.inputs[a].levels
        if len(law.nodes) == 0:
            return EMPTY_SPECTRUM
        choice = choice.rounded(roughly=cutoff >= ROUGH) if self.has_choice(a) else KernelChoice()
        if (law, choice, cutoff) not in self._spectra:
            kernel = self.unit_kernel(a, choice)
            factor = kernel_factor(kernel, cutoff) if levels is None else np.eye(len(levels))
            spectrum = self.moments(a, choice.scale).centre(factor)
            size = spectrum.eigenvalues.sum()
            scaled = Spectrum(
                spectrum.scale, spectrum.table / size**0.5, spectrum.eigenvalues / size
            )
            self._spectra[law, choice, cutoff] = scaled.above(cutoff)
        return self._spectra[law, choice, cutoff]

    def mixture(self, a: int, shares: Mapping[KernelChoice, float]) -> Spectrum:
        """Return Σ share × k over kernels that have one map to [0, 1]."""
        tables = [
            np.sqrt(share) * self.spectrum(a, choice, ROUGH).table
            for choice, share in shares.items()
        ]
        return self.moments(a, next(iter(shares)).scale).centre(np.hstack(tables)).above(ROUGH)

    def with_shape(
        self, a: int, choice: KernelChoice, shape: Array, share: float, cutoff: float
    ) -> Spectrum:
        """Return (1 − share) k + share g gᵀ, where `shape` is the table of g."""
        table = self.spectrum(a, choice, cutoff).table
        factor = np.column_stack([np.sqrt(1 - share) * table, np.sqrt(share) * shape])
        return self.moments(a, choice.scale).centre(factor).above(cutoff)
