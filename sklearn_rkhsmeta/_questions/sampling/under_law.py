"""An emulator as a function of standard normal inputs."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._diagnostics.caution import Caution
from ..._emulator.base import Emulator
from ..._inputs.inputs import Inputs, unit_points
from ..._sensitivity.other_law import InputLaw, read_input_law
from ..._typing import Array
from .importance import ScoreSpace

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
        """The law is in any form of an estimator's parameter, or is a calibration."""
        read = getattr(
            input_distribution, "_joint_law", partial(read_input_law, input_distribution)
        )
        return cls(emulator, read(emulator.inputs))

    def independent(self, question: str) -> "UnderLaw":
        if self.law.joint is not None:
            raise ValueError(
                f"input_distribution is a Calibration, whose inputs are dependent, but {question} "
                "needs independent ones. Give each input a law of its own."
            )
        return self

    @cached_property
    def inputs(self) -> Inputs:
        return self.emulator.inputs.under(self.law.laws)

    @cached_property
    def order(self) -> Array:
        """The inputs by decreasing total index. Coordinate k of a point is input `order[k]`."""
        return np.argsort(-self.emulator.indices.total.max(axis=0), kind="stable")

    def space(self, noise: bool = False) -> ScoreSpace:
        """Return the space of the points. Any noise is one more coordinate, before the others."""
        n_steered = min(len(self.inputs), np.clip(len(self.emulator.used), *_STEERED_INPUTS).item())
        return ScoreSpace(noise + len(self.inputs), noise + n_steered)

    def rows(self, z: Array) -> Array:
        """Turn standard normal points into encoded rows."""
        return self._rows_at(ndtr(z[:, np.argsort(self.order)]))

    def draw(self, n_rows: int, rng: np.random.Generator) -> Array:
        """Return rows of the law as a user would write them."""
        return self.inputs.switched_off(self._rows_at(unit_points(len(self.inputs), n_rows, rng)))

    def _rows_at(self, unit: Array) -> Array:
        """A joint sample is sorted by its leading input, whose coordinate picks a row of it."""
        X, joint = self.inputs.quantiles(unit), self.law.joint
        if joint is not None:
            a = next(a for a in self.order.tolist() if a in joint.columns)
            ranked = np.argsort(joint.values[:, joint.columns.index(a)], kind="stable")
            places = np.minimum(unit[:, a] * len(ranked), len(ranked) - 1).astype(np.intp)
            X[:, joint.columns] = joint.values[ranked[places]]
        return X

    def cautions(self) -> tuple[Caution, ...]:
        return self.emulator.cautions(self.law if self.law.changed else None)
