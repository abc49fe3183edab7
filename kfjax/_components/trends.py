"""Trends. Each starts diffuse."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._components.copies import Copies
from kfjax._core.constraints import Variance
from kfjax._core.guesses import slope_variance, step_variance
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Parameter, parameter

_LEVEL_AND_SLOPE = np.array([[1.0, 1.0], [0.0, 1.0]])


class LocalLevel(Copies):
    """A random walk: `level[t+1] = level[t] + w[t]`.

    Args:
        variance: Of `w`.
        series: How many series get a copy. A variance is then a covariance matrix.
        correlated: If false, that matrix is diagonal.
        rank: Of that matrix, if it is to be less than `series`.
    """

    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="trend", static=True, kw_only=True)

    def build(self) -> StateSpace:
        return self._diffuse_copies(np.eye(1), np.eye(1), self._matrix("variance")[None])

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return {"variance": self._guess(step_variance, y) / 10}

    def in_words(self) -> str:
        return "local level"


class SmoothTrend(Copies):
    """An integrated random walk: the slope wanders, and the level follows it exactly.

    Its states are the level and the slope, `level[t+1] - level[t]`.

    Args:
        variance: Of the change in the slope.
        series: How many series get a copy. A variance is then a covariance matrix.
        correlated: If false, that matrix is diagonal.
        rank: Of that matrix, if it is to be less than `series`.
    """

    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="trend", static=True, kw_only=True)

    def build(self) -> StateSpace:
        variances = self._matrix("variance")[None]
        return self._diffuse_copies(_LEVEL_AND_SLOPE, np.eye(1, 2), variances, np.eye(2)[:, 1:])

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return {"variance": self._guess(lambda y: slope_variance(y, 1.5), y)}

    def in_words(self) -> str:
        return "smooth trend"


class LocalLinearTrend(Copies):
    """A level and a slope that both wander. Those are its states.

    Args:
        level_variance: Of the change in the level, beyond the slope.
        slope_variance: Of the change in the slope.
        series: How many series get a copy. A variance is then a covariance matrix.
        correlated: If false, that matrix is diagonal.
        rank: Of that matrix, if it is to be less than `series`.
    """

    level_variance: Parameter = parameter(Variance())
    slope_variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="trend", static=True, kw_only=True)

    def build(self) -> StateSpace:
        level, slope = self._matrix("level_variance"), self._matrix("slope_variance")
        variances = jnp.stack([level, slope.astype(level.dtype)])
        return self._diffuse_copies(_LEVEL_AND_SLOPE, np.eye(1, 2), variances)

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return {
            "level_variance": self._guess(step_variance, y) / 10,
            "slope_variance": self._guess(lambda y: slope_variance(y, 2), y),
        }

    def in_words(self) -> str:
        return "local linear trend"
