"""A seasonal pattern of free shape."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from kfjax._components.copies import Copies
from kfjax._core.constraints import Variance
from kfjax._core.guesses import step_variance
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Parameter, parameter


def _as_period(period: float) -> int:
    if not (isinstance(period, int | float | np.number) and period >= 2 and period % 1 == 0):
        raise ValueError(
            f"The period of a Seasonal must be a whole number of at least 2, not {period!r}. "
            "For a fractional period use kf.Harmonics."
        )
    return int(period)


class Seasonal(Copies):
    """A pattern in which any `period` successive values sum to noise.

    Its `period - 1` states are its value now and at the times before. They start diffuse.

    Args:
        period: The number of steps in a cycle.
        variance: Of that sum. With zero the pattern repeats exactly.
        series: How many series get a copy. A variance is then a covariance matrix.
        correlated: If false, that matrix is diagonal.
        rank: Of that matrix, if it is to be less than `series`.
    """

    period: int = eqx.field(static=True, converter=_as_period)
    variance: Parameter = parameter(Variance())
    name: str = eqx.field(default="seasonal", static=True, kw_only=True)

    def build(self) -> StateSpace:
        size = self.period - 1
        transition = np.eye(size, k=-1)
        transition[0] = -1
        first = np.eye(1, size)
        return self._diffuse_copies(transition, first, self._matrix("variance")[None], first.T)

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return {"variance": self._guess(step_variance, y) / 30}

    def in_words(self) -> str:
        return f"seasonal of period {self.period}"
