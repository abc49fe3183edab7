"""What trading days and holidays share: diffuse weights on regressors that the dates determine."""

import abc
import copy
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._components.common import scalar
from kfjax._components.periods import Periods
from kfjax._core.arrays import is_traced
from kfjax._core.component import Component
from kfjax._core.constraints import Variance
from kfjax._core.guesses import step_variance
from kfjax._core.initial import Diffuse
from kfjax._core.model import StateSpace
from kfjax._core.parameters import ABSENT, Parameter, is_absent, parameter
from kfjax._kernels.algebra import or_one


class CalendarEffect(Component):
    """Weights that are constant, or whose differences of some `order` are white noise."""

    dates: eqx.AbstractVar[Periods]
    moving: eqx.AbstractVar[bool]
    variance: eqx.AbstractVar[Parameter]
    order: eqx.AbstractVar[int]
    scalable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.moving, bool | np.bool_):
            raise ValueError(
                f"moving must be True or False, not {self.moving!r}. "
                "Give the size of the movement as variance=..."
            )
        if not self.moving:
            if self.variance is not None and not is_absent(self.variance):
                raise ValueError("Constant weights have no variance. Add moving=True.")
            self.variance = ABSENT

    def __check_init__(self) -> None:
        if not self.dates.fault:
            _ = self.regressors  # An unknown holiday or country should fail here, and not in a fit.

    @property
    @abc.abstractmethod
    def regressors(self) -> Float[np.ndarray, "time weights"]:
        """One row for each date."""

    def _step_cov(self) -> Float[np.ndarray, "weights weights"]:
        """The covariance of the weights' steps, at a variance of 1."""
        return np.eye(1)

    def build(self) -> StateSpace:
        return undated(self).build()

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        return undated(self).start(y)

    def for_length(self, steps: int) -> Self:
        if steps <= len(self.dates):
            return self
        return self._on(self.dates.extended(steps - len(self.dates)))

    def on_time_axis(self, axis: Any) -> Self:
        dates = Periods(self.dates.first_of(axis), self.dates.months, len(axis))
        return self if dates == self.dates else self._on(dates)

    def _on(self, dates: Periods) -> Self:
        """A copy, without the checks of a new one, which take longer than a small fit's step."""
        object.__setattr__(moved := copy.copy(self), "dates", dates)
        return moved

    def row_times(self) -> Any:
        return self.dates.starts


def undated(effect: CalendarEffect) -> "Undated":
    """The same effect with its regressors as data, so that one program serves any dates."""
    return Undated(
        effect.regressors, effect._step_cov(), effect.variance, effect.order, effect.name
    )


class Undated(Component):
    """What the filter needs of a `CalendarEffect`. Constant weights have no `variance`."""

    x: Float[Array | np.ndarray, "time weights"]
    step_cov: Float[Array | np.ndarray, "weights weights"]
    variance: Parameter = parameter(Variance())
    order: int = eqx.field(default=1, static=True)
    name: str = eqx.field(default="", static=True)
    scalable: ClassVar[bool] = True

    def build(self) -> StateSpace:
        size, moving = np.shape(self.x)[1], not is_absent(self.variance)
        states, variance = self.order * size, scalar(self, "variance") if moving else None
        dtype = jnp.result_type(float) if variance is None else variance.dtype
        # Constant weights have no disturbances, which spares the filter their rows.
        noises, xp = size * moving, jnp if is_traced(self.x) else np
        cov = self.step_cov[:noises, :noises].astype(dtype)
        return StateSpace(
            transition=(np.eye(states) + np.eye(states, k=size)).astype(dtype),
            observation=xp.pad(self.x, ((0, 0), (0, states - size)))[:, None].astype(dtype),
            state_cov=cov if variance is None else variance * cov,
            observation_cov=np.zeros((1, 1), dtype),
            initial=Diffuse(),
            selection=np.eye(states, dtype=dtype)[:, states - noises :],
        )

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        """Movement that adds up, over the series, to a small share of its variation."""
        size = (self.x**2).sum(axis=1).mean().astype(y.dtype)
        last = jnp.where(jnp.isnan(y).all(axis=1), 0, jnp.arange(len(y), dtype=y.dtype)).max()
        steps = (last + 1) ** (2 * self.order - 1)
        return {"variance": step_variance(y) / (10 * or_one(size) * steps)}
