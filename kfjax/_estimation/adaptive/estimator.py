"""The interface of the adaptive estimators: one recursion, run a step or a series at a time."""

import abc
import functools
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from kfjax._core.arrays import as_data, concrete
from kfjax._core.positions import by_position, check_same_times


class RunningEstimate(eqx.Module):
    """The estimates after one observation or, with a leading time axis, after each one.

    A value that the data cannot yet determine is NaN.

    Attributes:
        coefficients: All the coefficients, as one vector.
        coefficient_cov: Their covariance.
        noise_cov: The running variance of the noise; a matrix for several series.
        innovation: The observation less its prediction from earlier data.
    """

    coefficients: Float[Array, "*time size"]
    coefficient_cov: Float[Array, "*time size size"]
    noise_cov: Float[Array, "..."]
    innovation: Float[Array, "..."]

    @property
    def standard_errors(self) -> Float[Array, "*time size"]:
        """The standard errors of `coefficients`."""
        return jnp.sqrt(jnp.diagonal(self.coefficient_cov, axis1=-2, axis2=-1))


State = TypeVar("State")
Result = TypeVar("Result", bound=RunningEstimate)


class Estimator(eqx.Module, Generic[State, Result]):
    """An estimator that revises its coefficients with each observation.

    `run` takes a whole series. For a stream, `init` gives a state of fixed size, and `step` or
    `scan` carries it forward. NaN marks a missing value. `x` is for regressions only.
    """

    def run(self, y: Any, x: Any = None) -> Result:
        """The estimates after each observation, in the dtype of `y`.

        Raises:
            ValueError: If the data never determine the coefficients. When their values are
                traced, only the length is checked, and such estimates stay NaN.
        """
        check_same_times(y, x)
        y = by_position(y)
        dtype = jax.dtypes.canonicalize_dtype(y.dtype)
        y, x = self._read(y, x, _time_axis(y), dtype)
        if len(y) < self._least_points:
            raise ValueError(
                f"Too few points: this model needs at least {self._least_points}, but y has "
                f"{len(y)}. Give more data or choose a smaller model."
            )
        _, path = _scan(self, self.init(dtype), y, x)
        last_cov = concrete(path.coefficient_cov[-1])
        if last_cov is not None and np.isnan(last_cov).any():
            raise ValueError(self._why_undetermined(y, x, last_cov))
        return path

    def init(self, dtype: DTypeLike = float) -> State:
        """The state before any data. `step` and `scan` compute in its dtype."""
        return _init(self, jax.dtypes.canonicalize_dtype(dtype))

    def step(self, state: State, y: Any, x: Any = None) -> tuple[State, Result]:
        """Take in one observation, and return the next state and the estimates."""
        return _step(self, state, *self._read(as_data(y), x, (), _dtype_of(state)))

    def scan(self, state: State, y: Any, x: Any = None) -> tuple[State, Result]:
        """Take in a run of observations, and return the last state and all the estimates."""
        check_same_times(y, x)
        y = by_position(y)
        return _scan(self, state, *self._read(y, x, _time_axis(y), _dtype_of(state)))

    @abc.abstractmethod
    def _init(self, dtype: np.dtype) -> State:
        """The state before any data."""

    @abc.abstractmethod
    def _advance(self, state: State, y: Array, x: Any) -> tuple[State, Result]:
        """The recursion itself."""

    @abc.abstractmethod
    def _read(self, y: Any, x: Any, time: tuple[int, ...], dtype: np.dtype) -> tuple[Array, Any]:
        """The checked data, whose leading axes are `time`."""

    @property
    @abc.abstractmethod
    def _least_points(self) -> int:
        """The length of the shortest series that gives an estimate with its covariance."""

    @abc.abstractmethod
    def _why_undetermined(self, y: Array, x: Any, last_cov: np.ndarray) -> str:
        """The cause and the remedy, for data that leave the last estimate NaN."""


@functools.partial(jax.jit, static_argnames="dtype")
def _init(estimator: Estimator, dtype: np.dtype) -> Any:
    return estimator._init(dtype)


@jax.jit
def _step(estimator: Estimator, state: Any, y: Array, x: Any) -> tuple[Any, Any]:
    return estimator._advance(state, y, x)


@jax.jit
def _scan(estimator: Estimator, state: Any, y: Array, x: Any) -> tuple[Any, Any]:
    return jax.lax.scan(lambda state, data: estimator._advance(state, *data), state, (y, x))


def _time_axis(y: Array | np.ndarray) -> tuple[int, ...]:
    if not y.ndim:
        raise ValueError("y must have time as its first axis. For one observation, use step.")
    return y.shape[:1]


def _dtype_of(state: Any) -> np.dtype:
    return jax.tree.leaves(state)[0].dtype
