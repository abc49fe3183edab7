"""The models behind an automatic forecast. They differ only in numbers, so they share a program."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg

from kfjax._core.component import Component
from kfjax._core.constraints import Variance
from kfjax._core.guesses import step_variance
from kfjax._core.initial import Diffuse, Known
from kfjax._core.model import StateSpace
from kfjax._core.parameters import ABSENT, Parameter, is_absent, parameter

# Four numbers for the slope of each trend:
# - its damping;
# - the variance of its steps, as a multiple of the parameter `slope`;
# - the variance of its start, likewise;
# - a further variance of its start, as a multiple of all variances but the season's. If that is
#   large, the start is left to the data.
TRENDS = {
    "level": (1, 0, 0, 0),
    "shrunk drift": (1, 0, 10, 0),
    "drift": (1, 0, 0, 100),
    "damped trend": (0.9, 1, 1 / (1 - 0.9**2), 0),
}
_PERSISTENCE = 0.8  # the share of a passing deviation that is left a step later
# Maximum likelihood too often finds that a level or a slope never moves. So these shares of the
# variance of the noise, the level and the passing deviation are added to theirs.
_LEAST_LEVEL, _LEAST_SLOPE = 0.05, 0.002
_LONG = 12  # A longer season has too many effects to learn each by itself.


class Member(Component):
    """A wandering level, a slope, a passing deviation, a season and noise.

    Each time of the season has a wandering effect. These start from a normal distribution whose
    variance, `pattern`, is estimated. So a weak season is shrunk towards none, and no test has to
    decide whether there is one. In a long season they also share a `smooth` curve.
    """

    period: int = eqx.field(static=True)  # 0 for no season
    trend: Float[Array, " 4"]  # one of `TRENDS`
    seasonal: Float[Array, ""]  # 1, or 0 for a series that is too short to show its season
    noise: Parameter = parameter(Variance())
    level: Parameter = parameter(Variance())
    slope: Parameter = parameter(Variance())
    pattern: Parameter = parameter(Variance())
    change: Parameter = parameter(Variance())
    passing: Parameter = parameter(Variance())
    smooth: Parameter = parameter(Variance())
    name = "member"
    scalable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.period <= _LONG:
            self.smooth = ABSENT

    def transition_pattern(self) -> np.ndarray:
        pattern = np.zeros((self.period + 3,) * 2)
        pattern[:3, :3] = np.array([[1, 1, 0], [0, np.nan, 0], [0, 0, _PERSISTENCE]])
        pattern[3:, 3:] = np.roll(np.eye(self.period), 1, axis=0)
        return pattern

    def selection_pattern(self) -> np.ndarray:
        return np.eye(self.period + 3, 4)

    def build(self) -> StateSpace:
        (damping, moves, shrunk, free), size = self.trend, self.period + 3
        transition = self.transition_pattern()
        total = self.noise + self.level + self.passing
        level, slope = self.level + _LEAST_LEVEL * total, self.slope + _LEAST_SLOPE * total
        drift = shrunk * slope + free * (self.noise + level + slope + self.passing)
        season = jnp.full(self.period, self.seasonal * self.pattern)
        first = jnp.diag(jnp.hstack([0.0, drift, self.passing / (1 - _PERSISTENCE**2), season]))
        if not is_absent(self.smooth):
            first += self.seasonal * self.smooth * np.pad(_curve(self.period), (3, 0))
        steps = [level, moves * slope, self.passing, self.seasonal * self.change]
        return StateSpace(
            transition=jnp.where(np.isnan(transition), damping, np.nan_to_num(transition)),
            observation=np.array([[1.0, 0.0, 1.0, *(np.arange(self.period) == self.period - 1)]]),
            state_cov=jnp.diag(jnp.stack(steps)),
            observation_cov=self.noise.reshape(1, 1),
            initial=Diffuse(np.arange(size) == 0, Known(np.zeros(size), first)),
            selection=self.selection_pattern(),
        )

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        shares = {"noise": 2, "level": 5, "slope": 300, "pattern": 1, "change": 30, "passing": 5}
        shares["smooth"] = 1
        return {name: step_variance(y) / share for name, share in shares.items()}


def _curve(period: int) -> Float[np.ndarray, "period period"]:
    """The covariance of a periodic cubic spline whose steps have variance 1."""
    harmonics = np.arange(1, period // 2 + 1, dtype=float)
    by_lag = np.cos(2 * np.pi * np.outer(np.arange(period), harmonics) / period) @ harmonics**-4
    return linalg.circulant(by_lag / (2 * (by_lag[0] - by_lag[1])))
