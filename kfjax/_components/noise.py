"""Observation noise."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from kfjax._components.copies import Copies
from kfjax._core.constraints import Variance
from kfjax._core.guesses import step_variance
from kfjax._core.initial import Diffuse
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Parameter, parameter


class Noise(Copies):
    """White observation noise. It has no states, and a sum without it has no noise.

    Args:
        variance: Of the noise.
        series: How many series get a copy. A variance is then a covariance matrix.
        correlated: If false, that matrix is diagonal.
        rank: Of that matrix, if it is to be less than `series`.
    """

    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="noise", static=True, kw_only=True)

    def build(self) -> StateSpace:
        variance = self._matrix("variance")
        empty = np.zeros((0, 0), variance.dtype)
        return StateSpace(empty, empty.reshape(self.series, 0), empty, variance, Diffuse())

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return {"variance": self._guess(step_variance, y)}
