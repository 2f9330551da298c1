"""An emulator as a function of standard normal inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._diagnostics.caution import Caution
from ..._emulator.base import Emulator
from ..._inputs.inputs import Inputs
from ..._sensitivity.other_law import InputLaw, read_input_law
from ..._typing import Array
from .importance import Space

#: The tails of at most this many outputs guide the sampling. Those near them share their tails.
GUIDING_OUTPUTS = 16
#: Sampling steers the inputs that the model uses, but at least and at most so many. An input that
#: no term uses may still drive the noise or the model's doubt.
_STEERED_INPUTS = 12, 100


@dataclass(frozen=True, eq=False)
class UnderLaw:
    """The `emulator`, whose inputs follow a `law`."""

    emulator: Emulator
    law: InputLaw

    @classmethod
    def read(cls, emulator: Emulator, input_distribution: Any = None) -> "UnderLaw":
        return cls(emulator, read_input_law(input_distribution, emulator.inputs))

    @cached_property
    def inputs(self) -> Inputs:
        return self.emulator.inputs.under(self.law.laws)

    @cached_property
    def order(self) -> Array:
        """The inputs by decreasing total index. Coordinate k of a point is input `order[k]`."""
        return np.argsort(-self.emulator.indices.total.max(axis=0), kind="stable")

    def space(self, noise: bool = False) -> Space:
        """Return the space of the points. Any noise is one more coordinate, before the others."""
        n_steered = min(len(self.inputs), np.clip(len(self.emulator.used), *_STEERED_INPUTS).item())
        return Space(noise + len(self.inputs), noise + n_steered)

    def rows(self, z: Array) -> Array:
        """Turn standard normal points into encoded rows."""
        return self.inputs.quantiles(ndtr(z[:, np.argsort(self.order)]))

    def cautions(self) -> tuple[Caution, ...]:
        return self.emulator.cautions(self.law if self.law.changed else None)
