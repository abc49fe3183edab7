"""The linear Gaussian state-space model."""

from typing import Protocol

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax._core.arrays import as_array, check_finite, check_shape, concrete
from kfjax._core.factor import Factor, as_any_cov, check_any_cov
from kfjax._core.initial import Initial, check_initial

# The number of axes that each array has at one time.
RANKS = {
    "transition": 2,
    "observation": 2,
    "state_cov": 2,
    "observation_cov": 2,
    "selection": 2,
    "state_intercept": 1,
    "observation_intercept": 1,
}


class Model(Protocol):
    """Any pytree that can give its matrices: a `StateSpace`, a component, or a user's module."""

    def state_space(self) -> "StateSpace":
        """The model's matrices."""


class StateSpace(eqx.Module):
    """A linear Gaussian state-space model.

        x[t+1] = state_intercept[t] + transition[t] @ x[t] + selection[t] @ w[t]
        y[t]   = observation_intercept[t] + observation[t] @ x[t] + v[t]

    Any array varies in time if it has one more leading axis than stated here. A covariance may be
    given as a `Factor`.

    Args:
        transition: Shape `(state, state)`. `transition[t]` moves `t` to `t + 1`.
        observation: Shape `(series, state)`. A row may hold NaN at times when it is not observed.
        state_cov: The covariance of `w`, shape `(noise, noise)`. It may be singular.
        observation_cov: The covariance of `v`, shape `(series, series)`. It may be singular.
        initial: What is known of `x[0]`, the state at the first observation.
        selection: Shape `(state, noise)`. By default the identity.
        state_intercept: Shape `(state,)`. A control input `B @ u[t]` goes here.
        observation_intercept: Shape `(series,)`. It may hold NaN where `observation` may.
    """

    transition: Float[Array, "... state state"]
    observation: Float[Array, "... series state"]
    state_cov: Float[Array, "... noise noise"] | Factor
    observation_cov: Float[Array, "... series series"] | Factor
    initial: Initial
    selection: Float[Array, "... state noise"] | None
    state_intercept: Float[Array, "... state"] | None
    observation_intercept: Float[Array, "... series"] | None

    def __init__(
        self,
        transition: ArrayLike,
        observation: ArrayLike,
        state_cov: ArrayLike | Factor,
        observation_cov: ArrayLike | Factor,
        initial: Initial,
        selection: ArrayLike | None = None,
        state_intercept: ArrayLike | None = None,
        observation_intercept: ArrayLike | None = None,
    ) -> None:
        self.transition = as_array(transition, "transition")
        self.observation = as_array(observation, "observation")
        self.state_cov = as_any_cov(state_cov, "state_cov")
        self.observation_cov = as_any_cov(observation_cov, "observation_cov")
        self.initial = initial
        self.selection = _optional(selection, "selection")
        self.state_intercept = _optional(state_intercept, "state_intercept")
        self.observation_intercept = _optional(observation_intercept, "observation_intercept")

    def __check_init__(self) -> None:
        check_shapes(self)
        for name, array in arrays(self).items():
            if name.endswith("_cov"):
                check_any_cov(name, array)
            elif (values := concrete(array)) is None:
                continue
            elif name.startswith("observation") and values.ndim > RANKS[name]:
                check_finite(name, values[~np.isnan(values)])
            else:
                check_finite(name, values)
        check_initial(self.initial, self.transition)

    def state_space(self) -> "StateSpace":
        """The model itself."""
        return self


def _optional(value: ArrayLike | None, name: str) -> Array | None:
    return None if value is None else as_array(value, name)


def arrays(model: StateSpace) -> dict[str, Array]:
    """The arrays that the model has, by name."""
    return {name: array for name in RANKS if (array := getattr(model, name)) is not None}


def varying(model: StateSpace) -> dict[str, Array]:
    """The arrays that have a time axis."""
    return {name: array for name, array in arrays(model).items() if array.ndim > RANKS[name]}


def length(model: StateSpace) -> int | None:
    """The number of times that the model covers, or `None` if it is the same at all times."""
    return next((len(array) for array in varying(model).values()), None)


def check_shapes(model: StateSpace) -> None:
    """Raise if the arrays do not fit each other."""

    def like(name: str) -> str:
        return f"{name} has shape {getattr(model, name).shape}"

    check_shape("transition", model.transition, ("state", "state"))
    states = model.transition.shape[-1]
    check_shape("transition", model.transition, (states, states), "it is square")
    check_shape("observation", model.observation, ("series", states), like("transition"))
    series = model.observation.shape[-2]
    check_shape("observation_cov", model.observation_cov, (series, series), like("observation"))
    if model.selection is None:
        because = like("transition") + " and there is no selection"
        check_shape("state_cov", model.state_cov, (states, states), because)
    else:
        check_shape("selection", model.selection, (states, "noise"), like("transition"))
        noises = model.selection.shape[-1]
        check_shape("state_cov", model.state_cov, (noises, noises), like("selection"))
    if model.state_intercept is not None:
        check_shape("state_intercept", model.state_intercept, (states,), like("transition"))
    if (intercept := model.observation_intercept) is not None:
        check_shape("observation_intercept", intercept, (series,), like("observation"))
    timed = varying(model)
    for name, array in timed.items():
        if len(array) != length(model):
            raise ValueError(
                f"{like(name)}, but {like(next(iter(timed)))}. "
                "Arrays that vary in time need one row for each time."
            )
