"""A cycle whose period is estimated."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._components.common import scalar
from kfjax._components.copies import Copies
from kfjax._core.arrays import concrete
from kfjax._core.constraints import Constraint, Interval, Variance
from kfjax._core.guesses import step_variance
from kfjax._core.initial import Diffuse, Known
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Fixed, Parameter, parameter, unwrap


@dataclasses.dataclass(frozen=True)
class _Period(Constraint):
    """More than 2 steps. A shorter period cannot be told from a longer one."""

    def from_free(self, free: Array, scale: Array) -> Array:
        return 2 + scale * jnp.exp(free / 2)

    def to_free(self, value: Array, scale: Array) -> Array:
        return 2 * jnp.log((value - 2) / scale)

    def scale(self, start: Array, guess: Array) -> Array:
        return start - 2

    def check(self, name: str, value: np.ndarray) -> None:
        if not ((value > 2) & (value < np.inf)).all():
            raise ValueError(f"{name} is {value}, but must be more than 2 steps.")


class Cycle(Copies):
    """A damped stochastic cycle: two states that turn by `2π / period` and shrink at each step.

    It starts from its stationary distribution, with variance `variance / (1 - damping²)`.

    Args:
        period: In steps, more than 2. `fit` starts from the peak of the periodogram.
        damping: From 0 to 1. A value of exactly 1 is kept fixed, and the start is then diffuse.
        variance: Of the disturbance of each state.
        series: How many series get a copy, all of one period and damping. The variance
            is then a covariance matrix.
        correlated: If false, that matrix is diagonal.
        rank: Of that matrix, if it is to be less than `series`.
    """

    period: Parameter = parameter(_Period())
    damping: Parameter = parameter(Interval(0, 1))
    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="cycle", static=True)
    _undamped: bool = eqx.field(default=False, static=True, repr=False)

    def __init__(
        self,
        period: Parameter = None,
        damping: Parameter = None,
        variance: Parameter = None,
        *,
        name: str = "cycle",
        series: int = 1,
        correlated: bool = True,
        rank: int | None = None,
    ) -> None:
        self.series, self.correlated, self.rank = series, correlated, rank
        self._undamped = damping is not None and bool(np.all(concrete(unwrap(damping)) == 1))
        self.damping = Fixed(unwrap(damping)) if self._undamped else damping
        self.period, self.variance, self.name = period, variance, name

    def build(self) -> StateSpace:
        variance = self._matrix("variance")
        period, damping = (scalar(self, x).astype(variance.dtype) for x in ("period", "damping"))
        cos, sin = jnp.cos(2 * np.pi / period), jnp.sin(2 * np.pi / period)
        eye = np.eye(2, dtype=variance.dtype)
        cov = jnp.kron(eye, variance)
        return StateSpace(
            transition=self._repeated(damping * jnp.array([[cos, sin], [-sin, cos]])),
            observation=self._repeated(eye[:1]),
            state_cov=cov,
            observation_cov=np.zeros(variance.shape, cov.dtype),
            initial=Diffuse()
            if self._undamped
            else Known(np.zeros(len(cov), cov.dtype), cov / (1 - damping**2)),
        )

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        damping = jnp.asarray(0.9, y.dtype)
        variance, middle = self._guess(step_variance, y) / 3, self.series // 2
        period = jnp.sort(jax.vmap(_peak, 1)(y))[middle] if middle else _peak(y[:, 0])
        return {"period": period, "damping": damping, "variance": variance}


def _peak(y: Float[Array, " time"]) -> Float[Array, ""]:
    """The period at which the data around a straight line have the most variance to an octave."""
    seen = ~jnp.isnan(y)
    time = jnp.where(seen, jnp.arange(len(y), dtype=y.dtype), jnp.nan)
    span = jnp.nanmax(time) - jnp.nanmin(time)
    time, y = (jnp.where(seen, x - jnp.nanmean(x), 0) for x in (time, y))
    y -= time * (time * y).sum() / jnp.maximum((time**2).sum(), 1)
    size = 2 * max(len(y), 32)
    frequency = np.fft.rfftfreq(size).astype(y.dtype)[1:-1]
    power = jnp.abs(jnp.fft.rfft(y, size))[1:-1] ** 2 * frequency
    # Faster swings are more often noise, and a slower one cannot be told from a trend.
    plausible = (frequency <= 1 / 3) & (frequency * span >= jnp.minimum(3, span / 4))
    return 1 / jnp.asarray(frequency)[jnp.argmax(jnp.where(plausible, power, 0))]
