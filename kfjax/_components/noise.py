"""Observation noise."""

from typing import ClassVar

import equinox as eqx
import numpy as np

from kfjax._components.common import scalar
from kfjax._core.component import Component
from kfjax._core.constraints import Variance
from kfjax._core.initial import Diffuse
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Parameter, parameter


class Noise(Component):
    """White observation noise. It has no states, and a sum without it has no noise.

    Args:
        variance: Of the noise.
    """

    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="noise", static=True, kw_only=True)
    scalable: ClassVar[bool] = True

    def build(self) -> StateSpace:
        variance = scalar(self, "variance")
        empty = np.zeros((0, 0), variance.dtype)
        return StateSpace(empty, empty.reshape(1, 0), empty, variance.reshape(1, 1), Diffuse())
