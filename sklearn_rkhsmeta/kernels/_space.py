"""Each input's kernel together with its law: the space in which a model is sought."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._inputs.inputs import Inputs
from .._inputs.laws import FINE_PANELS, Law
from .._inputs.scales import Scale, affine_scale, extended, robust_scale
from ._centred import CentredKernel
from ._families import NAMED_KERNELS, Categorical, Continued, Custom, Kernel, Polynomial
from ._periodic import Periodic, on_a_circle
from ._spectrum import (
    EMPTY_SPECTRUM,
    Spectrum,
    SplineMoments,
    centred_variance,
    kernel_factor,
    kernel_size,
)

#: A centred kernel of one input, with ``gram(x, z)`` and ``root_moment(x)``.
Factor: TypeAlias = CentredKernel | Spectrum


@dataclass(frozen=True, eq=False)
class InputKernel:
    """A kernel on one input. A categorical input has `n_levels` and no `scale`."""

    kernel: Kernel
    law: Law
    scale: Scale | None
    n_levels: int = 0
    _spectra: dict[float, Spectrum] = field(default_factory=dict, init=False, repr=False)

    @property
    def given(self) -> Kernel:
        """The kernel as the user knows it, before any period or margin."""
        return self.kernel.kernel if isinstance(self.kernel, Periodic | Continued) else self.kernel

    @cached_property
    def size(self) -> float:
        """About the largest eigenvalue of the centred kernel; 0 for COSSO's categorical one."""
        if isinstance(self.kernel, Categorical):
            return (self.kernel.variance or 0.0) / max(self.n_levels - 1, 1)
        return kernel_size(self.given if isinstance(self.kernel, Continued) else self.kernel)

    @cached_property
    def moments(self) -> SplineMoments:
        return SplineMoments.of(self.law, self.scale, self.n_levels)

    def spectrum(self, cutoff: float) -> Spectrum:
        """Return the eigenfunctions whose eigenvalues exceed `cutoff`."""
        if len(self.law.nodes) == 0:
            return EMPTY_SPECTRUM
        if cutoff not in self._spectra:
            if self.scale is None:
                factor = np.sqrt(self.n_levels * (self.size or 1.0)) * np.eye(self.n_levels)
            else:
                factor = kernel_factor(self.kernel, cutoff)
            self._spectra[cutoff] = self.moments.centre(factor).above(cutoff)
        return self._spectra[cutoff]

    @cached_property
    def exact(self) -> Factor:
        if self.scale is None or len(self.law.nodes) == 0:
            return self.spectrum(0.0)
        kernel_size(self.kernel)  # Refuses a function that is no kernel.
        nodes, weights = self.law.rule(FINE_PANELS if self.kernel._has_kink else 32)
        return CentredKernel(self.kernel, self.scale, self.scale(nodes), weights)


@dataclass(frozen=True, eq=False)
class LearnedKernel:
    """A kernel of finite rank that was learned on one input."""

    exact: Spectrum

    @property
    def size(self) -> float:
        return float(self.exact.eigenvalues.max(initial=0.0))

    def spectrum(self, cutoff: float) -> Spectrum:
        return self.exact.above(cutoff)


@dataclass(frozen=True)
class Space:
    """The kernel of each input in its `main` effect, and in the interactions (`joint`)."""

    main: Sequence[InputKernel | LearnedKernel]
    joint: Sequence[InputKernel | LearnedKernel]

    @property
    def size(self) -> float:
        """About the largest eigenvalue of any main effect's kernel."""
        return max(kernel.size for kernel in self.main) or 1.0

    def at(self, order: int) -> Sequence[InputKernel | LearnedKernel]:
        return self.main if order == 1 else self.joint


def read_kernels(setting: Any, inputs: Inputs) -> list[InputKernel]:
    """Read the ``kernel`` parameter. Inputs with one kernel and one law share their object."""
    shared: dict[tuple[int, int], InputKernel] = {}
    result = []
    for column, entry in zip(inputs, inputs.header.per_column(setting, "kernel"), strict=True):
        law = column.model_law
        kernel = _as_kernel("matern" if entry is None else entry, column.name)
        if column.levels is not None:
            if not isinstance(kernel, Categorical):
                kernel = Categorical(centred_variance(kernel))
            result.append(InputKernel(kernel, law, None, len(column.levels)))
            continue
        if isinstance(kernel, Categorical):
            raise ValueError(
                f"kernel is categorical for the numeric column {column.name!r}; list the column "
                "in categorical_features instead."
            )
        key = (id(entry), id(law))
        if key not in shared:
            scale = affine_scale(law) if isinstance(kernel, Polynomial) else robust_scale(law)
            kernel = on_a_circle(kernel, column.name) if scale.wraps else kernel
            if isinstance(kernel, Polynomial):  # A trend goes on through a margin.
                own, scale = scale, extended(scale, law)
                ends = (np.array([scale.low, scale.high]) - own.low) / (own.high - own.low)
                kernel = Continued(kernel, *ends.tolist())
            shared[key] = InputKernel(kernel, law, scale)
        result.append(shared[key])
    return result


def _as_kernel(entry: Any, name: str) -> Kernel:
    if isinstance(entry, Kernel):
        return entry
    if isinstance(entry, str) and entry in NAMED_KERNELS:
        return NAMED_KERNELS[entry]
    if callable(entry) and not isinstance(entry, type):
        return Custom(entry)
    raise ValueError(
        f"kernel is {entry!r} for column {name!r}; use one of {sorted(NAMED_KERNELS)}, an object "
        "such as kernels.Matern(length_scale=0.3), or a function k(x, z)."
    )
