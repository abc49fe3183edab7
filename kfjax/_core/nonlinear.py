"""Models whose state moves, or is seen, through any function."""

from collections.abc import Callable
from typing import NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from kfjax._core.arrays import check_shape
from kfjax._core.factor import Factor, as_any_cov
from kfjax._core.initial import Known
from kfjax._core.model import StateSpace
from kfjax._kernels import derived
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.forward import State, advance, initialize
from kfjax._kernels.linearization import Extended, Function, Unscented, linear_step
from kfjax._kernels.method import Method
from kfjax._kernels.system import System

_LINEARIZED = "y", "observation", "observation_cov", "transition", "intercept", "disturbance_cov"


class NonlinearStateSpace(eqx.Module):
    """A state-space model with any functions, and additive Gaussian noise.

        x[t+1] = transition(x[t], t) + w[t]
        y[t]   = observation(x[t], t) + v[t]

    Its methods are `Extended`, the default, and `Unscented`. `fit` estimates the floats that the
    two functions hold, if they are Equinox modules. To estimate covariances too, build the model in
    the `state_space()` of a module of your own.

    Args:
        transition: Gives shape `(state,)`. `t` is a traced whole number, from 0.
        observation: Gives shape `(series,)`, or a number for one series.
        state_cov: Of `w`, as for `StateSpace`.
        observation_cov: Of `v`, likewise.
        initial: A `Known` start. The first linearisation is at its mean, so it cannot be diffuse.
    """

    transition: Callable
    observation: Callable
    state_cov: Float[Array, "... state state"] | Factor
    observation_cov: Float[Array, "... series series"] | Factor
    initial: Known

    def __init__(
        self,
        transition: Callable,
        observation: Callable,
        state_cov: ArrayLike | Factor,
        observation_cov: ArrayLike | Factor,
        initial: Known,
    ) -> None:
        self.transition, self.observation, self.initial = transition, observation, initial
        self.state_cov = as_any_cov(state_cov, "state_cov")
        self.observation_cov = as_any_cov(observation_cov, "observation_cov")
        if not (callable(transition) and callable(observation)):
            raise ValueError(
                "transition and observation must be functions of (x, t). For matrices use "
                "kf.StateSpace."
            )
        if not isinstance(initial, Known):
            raise ValueError(
                "A nonlinear model needs initial=kf.Known(mean, cov), for its first "
                f"linearisation, and not {type(initial).__name__}."
            )
        because = f"the initial mean has shape {initial.mean.shape}"
        check_shape("state_cov", self.state_cov, initial.mean.shape * 2, because)
        check_shape("observation_cov", self.observation_cov, ("series", "series"))
        skeleton(self)

    def state_space(self) -> NoReturn:
        """It has no matrices, so this raises."""
        raise ValueError(
            "A NonlinearStateSpace has no matrices. Use it with kf.fit, kf.filter, kf.smooth or "
            "kf.forecast."
        )


def skeleton(model: NonlinearStateSpace) -> StateSpace:
    """The model's noise and start, with zeros in place of its functions."""
    size, series = len(model.initial.mean), model.observation_cov.shape[-1]
    T, Z = (np.zeros((rows, size), model.state_cov.dtype) for rows in (size, series))
    return StateSpace(T, Z, model.state_cov, model.observation_cov, model.initial)


def _at(model: NonlinearStateSpace, name: str, time: Array) -> Function:
    cov = "state_cov" if name == "transition" else "observation_cov"
    shape = getattr(model, cov).shape

    def function(x: Array) -> Array:
        value = jnp.atleast_1d(jnp.asarray(getattr(model, name)(x, time)))
        check_shape(f"{name}(x, t)", value, shape[-1:], f"{cov} has shape {shape}", varying=False)
        return value.astype(x.dtype)

    return function


def linear_at(
    model: NonlinearStateSpace,
    method: Method,
    mean: Array,
    cov: Array,
    now: System,
    time: Array,
    move: bool = True,
) -> tuple[System, Array]:
    """One step for a state with these moments, and the intercept of its observation."""
    method = method if isinstance(method, Extended | Unscented) else Extended()
    transition = _at(model, "transition", time) if move else None
    now, line = linear_step(method, transition, _at(model, "observation", time), mean, cov, now)
    return now.replace(state_root=None, observation_root=None), line.intercept


def linearized(model: NonlinearStateSpace, method: Method, system: System) -> tuple[System, Array]:
    """The model linearised at the filter's estimates, and its observations' intercepts.

    Its filter is the nonlinear one, and its smoother that of Rauch, Tung and Striebel.
    """
    recursion = CovarianceRecursion()
    stepped, state, _ = initialize(recursion, system)

    def step(state: State, now: System, time: Array) -> tuple[State, tuple]:
        now, intercept = linear_at(model, method, state.columns[:, 0], state.cov, now, time)
        fields = {name: getattr(now, name) for name in _LINEARIZED}
        return advance(recursion, state, now)[0], (fields, intercept)

    fields, intercepts = stepped.scan(step, state, jnp.arange(system.steps, dtype=jnp.int32))[1]
    rest = {"state_cov": fields["disturbance_cov"], "state_root": None, "observation_root": None}
    return system.replace(**fields, **rest), intercepts


def simulate(model: NonlinearStateSpace, system: System, key: PRNGKeyArray) -> tuple[Array, Array]:
    """Draw states and observations. `system` is that of the `skeleton`."""

    def step(x: Array, now: tuple) -> tuple[Array, tuple[Array, Array]]:
        time, w, v = now
        return _at(model, "transition", time)(x) + w, (x, _at(model, "observation", time)(x) + v)

    first, *noises = derived.draws(system, key)
    return jax.lax.scan(step, first, (jnp.arange(system.steps, dtype=jnp.int32), *noises))[1]
