"""The kernels that learning may give an input, each scaled to unit variance under its law."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.laws import Law
from .._inputs.scales import Scale, affine_scale, robust_scale
from .._inputs.schema import Column
from .._typing import Array
from ..kernels._families import Categorical, Gaussian, Kernel, Matern
from ..kernels._spectrum import EMPTY_SPECTRUM, Moments, Spectrum, kernel_factor

#: The cut-offs for a kernel that is fitted, and for one that is only tried.
FINE, ROUGH = 1e-13, 1e-6
_MIXED = 1e-6
#: The length scales at which a new input is tried: nearly linear, curved and wavy.
TRIAL_LENGTHS = (2.0, 0.5, 0.125)


@dataclass(frozen=True)
class Form:
    """A numeric input's kernel, and which of its maps to [0, 1] it has. ν = ∞ is Gaussian."""

    nu: float = 2.5
    length: float = 0.5
    warp: int = 0

    @property
    def kernel(self) -> Kernel:
        return Gaussian(self.length) if self.nu == np.inf else Matern(self.length, self.nu)

    @property
    def cost(self) -> float:
        """Minus the log prior of the length scale: a wavy kernel must earn its place."""
        return float(min(np.log(self.length / TRIAL_LENGTHS[0]), 0.0) ** 2 / 4)

    def rounded(self, roughly: bool = False) -> "Form":
        """Round the length scale, so that nearby ones share their spectrum."""
        length = 2 ** round(np.log2(self.length)) if roughly else float(f"{self.length:.2g}")
        return replace(self, length=length)


class Palette:
    """Builds and remembers the spectra of the inputs' forms."""

    def __init__(self, columns: Sequence[Column], laws: Sequence[Law]) -> None:
        self.columns, self.laws = columns, laws
        self._scales: dict[Law, list[Scale]] = {}
        self._moments: dict[tuple[Law, int], Moments] = {}
        self._spectra: dict[tuple[Law, Form, float], Spectrum] = {}

    def has_form(self, a: int) -> bool:
        """Whether the choice matters: all kernels agree on two values."""
        return self.columns[a].levels is None and len(self.laws[a].nodes) > 2

    def kernel(self, a: int, form: Form) -> Kernel:
        return form.rounded().kernel if self.columns[a].levels is None else Categorical()

    def scales(self, a: int) -> list[Scale]:
        """Return the input's usual map to [0, 1], then any other worth trying."""
        law = self.laws[a]
        if law not in self._scales:
            others = [affine_scale(law), robust_scale(law, tolerance=0.12)]
            self._scales[law] = list(dict.fromkeys([robust_scale(law), *others]))
        return self._scales[law]

    def moments(self, a: int, warp: int) -> Moments:
        law, levels = self.laws[a], self.columns[a].levels
        if (law, warp) not in self._moments:
            scale = self.scales(a)[warp] if levels is None else None
            self._moments[law, warp] = Moments.of(law, scale, len(levels or ()))
        return self._moments[law, warp]

    def spectrum(self, a: int, form: Form, cutoff: float = FINE) -> Spectrum:
        law, levels = self.laws[a], self.columns[a].levels
        if len(law.nodes) == 0:
            return EMPTY_SPECTRUM
        form = form.rounded(roughly=cutoff >= ROUGH) if self.has_form(a) else Form()
        if (law, form, cutoff) not in self._spectra:
            factor = kernel_factor(form.kernel, cutoff) if levels is None else np.eye(len(levels))
            spectrum = self.moments(a, form.warp).centre(factor)
            size = spectrum.eigenvalues.sum()
            scaled = Spectrum(
                spectrum.scale, spectrum.table / size**0.5, spectrum.eigenvalues / size
            )
            self._spectra[law, form, cutoff] = scaled.above(cutoff)
        return self._spectra[law, form, cutoff]

    def mixture(self, a: int, shares: Mapping[Form, float]) -> Spectrum:
        """Return Σ share × k over forms that have one map to [0, 1]."""
        tables = [
            np.sqrt(share) * self.spectrum(a, form, _MIXED).table for form, share in shares.items()
        ]
        return self.moments(a, next(iter(shares)).warp).centre(np.hstack(tables)).above(_MIXED)

    def with_shape(self, a: int, form: Form, shape: Array, share: float, cutoff: float) -> Spectrum:
        """Return (1 − share) k + share g gᵀ, where `shape` is the table of g."""
        table = self.spectrum(a, form, cutoff).table
        factor = np.column_stack([np.sqrt(1 - share) * table, np.sqrt(share) * shape])
        return self.moments(a, form.warp).centre(factor).above(cutoff)
