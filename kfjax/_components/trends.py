"""Trends. Each starts diffuse."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._components.common import diffuse_model, scalar
from kfjax._core.component import Component
from kfjax._core.constraints import Variance
from kfjax._core.guesses import slope_variance, step_variance
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Parameter, parameter

_LEVEL_AND_SLOPE = np.array([[1.0, 1.0], [0.0, 1.0]])


class LocalLevel(Component):
    """A random walk: `level[t+1] = level[t] + w[t]`.

    Args:
        variance: Of `w`.
    """

    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="trend", static=True, kw_only=True)
    scalable: ClassVar[bool] = True

    def build(self) -> StateSpace:
        return diffuse_model(np.eye(1), np.eye(1), scalar(self, "variance")[None])

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return {"variance": step_variance(y) / 10}

    def in_words(self) -> str:
        return "local level"


class SmoothTrend(Component):
    """An integrated random walk: the slope wanders, and the level follows it exactly.

    Its states are the level and the slope, `level[t+1] - level[t]`.

    Args:
        variance: Of the change in the slope.
    """

    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="trend", static=True, kw_only=True)
    scalable: ClassVar[bool] = True

    def build(self) -> StateSpace:
        variances = scalar(self, "variance")[None]
        return diffuse_model(_LEVEL_AND_SLOPE, np.eye(1, 2), variances, np.eye(2)[:, 1:])

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return {"variance": slope_variance(y, 1.5)}

    def in_words(self) -> str:
        return "smooth trend"


class LocalLinearTrend(Component):
    """A level and a slope that both wander. Those are its states.

    Args:
        level_variance: Of the change in the level, beyond the slope.
        slope_variance: Of the change in the slope.
    """

    level_variance: Parameter = parameter(Variance())
    slope_variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="trend", static=True, kw_only=True)
    scalable: ClassVar[bool] = True

    def build(self) -> StateSpace:
        level, slope = scalar(self, "level_variance"), scalar(self, "slope_variance")
        variances = jnp.stack([level, slope.astype(level.dtype)])
        return diffuse_model(_LEVEL_AND_SLOPE, np.eye(1, 2), variances)

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return {"level_variance": step_variance(y) / 10, "slope_variance": slope_variance(y, 2)}

    def in_words(self) -> str:
        return "local linear trend"
