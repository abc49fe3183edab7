"""What trading days and holidays share: diffuse weights on regressors that the dates determine."""

import abc
import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._components.common import scalar
from kfjax._components.periods import Periods
from kfjax._core.component import Component
from kfjax._core.guesses import step_variance
from kfjax._core.initial import Diffuse
from kfjax._core.model import StateSpace
from kfjax._core.parameters import ABSENT, Parameter, is_absent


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
        x = self.regressors
        size, states = x.shape[1], self.order * x.shape[1]
        variance = scalar(self, "variance") if self.moving else None
        dtype = jnp.result_type(float) if variance is None else variance.dtype
        # Constant weights have no disturbances, which spares the filter their rows.
        noises = size * self.moving
        cov = self._step_cov()[:noises, :noises].astype(dtype)
        return StateSpace(
            transition=(np.eye(states) + np.eye(states, k=size)).astype(dtype),
            observation=np.pad(x, ((0, 0), (0, states - size)))[:, None].astype(dtype),
            state_cov=cov if variance is None else variance * cov,
            observation_cov=np.zeros((1, 1), dtype),
            initial=Diffuse(),
            selection=np.eye(states, dtype=dtype)[:, states - noises :],
        )

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        """Movement that adds up, over the series, to a small share of its variation."""
        size = float((self.regressors**2).sum(axis=1).mean()) or 1.0
        last = jnp.where(jnp.isnan(y).all(axis=1), 0, jnp.arange(len(y), dtype=y.dtype)).max()
        steps = (last + 1) ** (2 * self.order - 1)
        return {"variance": step_variance(y) / (10 * size * steps)}

    def for_length(self, steps: int) -> Self:
        if steps <= len(self.dates):
            return self
        return dataclasses.replace(self, dates=self.dates.extended(steps - len(self.dates)))

    def on_time_axis(self, axis: Any) -> Self:
        dates = Periods(self.dates.first_of(axis), self.dates.months, len(axis))
        return self if dates == self.dates else dataclasses.replace(self, dates=dates)

    def row_times(self) -> Any:
        return self.dates.starts
