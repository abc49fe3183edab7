"""A seasonal pattern made of sine waves."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._components.copies import Copies
from kfjax._core.constraints import Variance
from kfjax._core.guesses import step_variance
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Parameter, parameter, unwrap


class Harmonics(Copies):
    """Sine waves of 1, 2, ... `count` cycles to a period, whose amplitudes and phases wander.

    The states are the waves, then their conjugates. They start diffuse. A wave of period 2 has no
    conjugate, and a frequency that two periods share counts once, with the first of them.

    Args:
        period: The steps in a cycle, at least 2 and perhaps fractional; or several such.
        count: The waves for each period. By default all, which is half the period.
        variance: Of the disturbance of each state: one for each period, or one number for all.
        series: How many series get a copy. A variance is then a covariance matrix.
        correlated: If false, that matrix is diagonal.
        rank: Of that matrix, if it is to be less than `series`.
    """

    period: tuple[float, ...] = eqx.field(static=True)
    count: tuple[int, ...] = eqx.field(static=True)
    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="harmonics", static=True)

    def __init__(
        self,
        period: float | Sequence[float],
        count: int | Sequence[int] | None = None,
        variance: Parameter = None,
        *,
        name: str = "harmonics",
        series: int = 1,
        correlated: bool = True,
        rank: int | None = None,
    ) -> None:
        self.series, self.correlated, self.rank = series, correlated, rank
        periods = np.atleast_1d(period)
        numeric = periods.dtype.kind in "iuf" and periods.ndim == 1 and periods.size
        if not (numeric and ((periods >= 2) & (periods < np.inf)).all()):
            raise ValueError(f"A period must be a number of at least 2, but got {period!r}.")
        counts = np.atleast_1d(periods // 2 if count is None else count)
        if counts.shape not in ((1,), periods.shape) or counts.dtype.kind not in "iuf":
            raise ValueError(
                f"Give one number of harmonics, or one for each of the {len(periods)} periods, "
                f"not {count!r}."
            )
        counts = np.broadcast_to(counts, periods.shape)
        for length, waves in zip(periods, counts, strict=True):
            if waves % 1 or not 1 <= waves <= length / 2:
                raise ValueError(
                    f"A period of {length:g} has from 1 to {int(length // 2)} harmonics, "
                    f"not {waves:g}."
                )
        self.period, self.count = tuple(map(float, periods)), tuple(map(int, counts))
        self.variance, self.name = variance, name

    def __check_init__(self) -> None:
        variance = unwrap(self.variance)
        shapes = (), (len(self.period),)
        if self.series == 1 and variance is not None and variance.shape not in shapes:
            raise ValueError(
                f"{self.name}.variance has shape {variance.shape}, but needs shape () or "
                f"({len(self.period)},), one for each period."
            )

    def _variance_count(self) -> int:
        return len(self.period)

    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct frequencies, in cycles for each step, and the period that each is of."""
        pairs = zip(self.period, self.count, strict=True)
        frequencies = np.concatenate([np.arange(1, count + 1) / period for period, count in pairs])
        first = np.unique(frequencies.round(13), return_index=True)[1]
        return frequencies[first], np.repeat(np.arange(len(self.period)), self.count)[first]

    def build(self) -> StateSpace:
        frequencies, owners = self._waves()
        angles, waves = 2 * np.pi * frequencies, len(frequencies)
        # In this order the transition lies on three diagonals. A wave of period 2 comes last.
        cos, sin = np.diag(np.cos(angles)), np.diag(np.sin(angles))
        size = 2 * waves - int(frequencies[-1] == 0.5)
        transition = np.block([[cos, sin], [-sin, cos]])[:size, :size]
        variances = jnp.broadcast_to(self.variance, (len(self.period), *self._variance_shape))
        observation = np.arange(size)[None] < waves
        return self._diffuse_copies(transition, observation, variances[np.tile(owners, 2)[:size]])

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        guess = self._guess(step_variance, y) / (100 * sum(self.count))
        each = self.variance is None and len(self.period) > 1
        return {"variance": jnp.stack([guess] * len(self.period)) if each else guess}

    def element_names(self, field: str, series: tuple[str, ...]) -> list[str]:
        return self._with_series([f"{period:g}" for period in self.period], field, series)

    def in_words(self) -> str:
        return "harmonics of period " + " and ".join(f"{period:g}" for period in self.period)
