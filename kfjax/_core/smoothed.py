"""The smoother's results."""

import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from kfjax._core import views
from kfjax._core.arrays import is_traced
from kfjax._core.factor import lower_factor
from kfjax._core.problem import Problem
from kfjax._core.status import nan_if_invalid
from kfjax._core.views import Estimate
from kfjax._kernels import derived
from kfjax._kernels.algebra import epsilon, masked_rsqrt
from kfjax._kernels.method import Method
from kfjax._kernels.smoothing import Moments
from kfjax._runtime.calls import compiled, over_batch
from kfjax._runtime.products import diagonal, matmul

# With more numbers than this in all its covariances, a result computes them only on request.
KEEP_AT_MOST = 2**24


class Disturbances(eqx.Module):
    """The disturbances `w[t]` and `v[t]`, given all the data.

    The standardised ones are the auxiliary residuals: each mean over the standard deviation that it
    has under the model, or the limit of that for a variance of zero. They are NaN where the data
    say nothing.
    """

    state_mean: Float[Array, "time noise"]
    state_cov: Float[Array, "time noise noise"]
    state_standardized: Float[Array, "time noise"]
    observation_mean: Float[Array, "time series"]
    observation_cov: Float[Array, "time series series"]
    observation_standardized: Float[Array, "time series"]


class Smoothed(eqx.Module):
    """The result of `smooth`: the states given all the data.

    A quantity that the data cannot determine has a NaN mean and an infinite variance. Each method
    takes time linear in the length of the series. A negative time counts from the end. A
    traced time cannot be checked, and is taken modulo the length.

    Attributes:
        log_likelihood: Of the data.
        status: A `Status` code.
    """

    log_likelihood: Float[Array, ""]
    status: Int[Array, ""]
    _moments: Moments | None
    _problem: Problem = eqx.field(repr=False)
    _method: Method = eqx.field(static=True, repr=False)

    @property
    def mean(self) -> Float[Array, "*batch time state"]:
        """The mean of each state."""
        return self._ask(_mean) if self._moments is None else self._moments.mean

    @property
    def cov(self) -> Float[Array, "*batch time state state"]:
        """The covariance of each state."""
        return self._ask(_cov) if self._moments is None else self._moments.cov

    @property
    def cov_factor(self) -> Float[Array, "*batch time state state"]:
        """The lower triangular `L` with `L @ L.T == cov`. See `Filtered.cov_factor`."""
        return self._ask(_cov_factor)

    def cross_cov(self, s: ArrayLike, t: ArrayLike) -> Float[Array, "*batch state state"]:
        """`Cov(x[s], x[t] | y)`."""
        return self.cross_cov_with(t)[..., self._time(s), :, :]

    def cross_cov_with(self, t: ArrayLike) -> Float[Array, "*batch time state state"]:
        """`Cov(x[s], x[t] | y)` for every `s`."""
        return self._ask(_cross_cov, self._time(t))

    def disturbances(self) -> Disturbances:
        """The smoothed disturbances."""
        return self._ask(_disturbances)

    def component(self, *names: str) -> Estimate:
        """What a component, or several together, add to `y[t]`.

        With no name, all of `y[t]` but its noise. The shape is `(time,)` for one series.
        """
        return views.squeezed(self._ask(_viewed, views.smoothed, views.contribution, names))

    def states(self, name: str) -> Estimate:
        """The states of a component, such as regression weights. The shape is `(time, state)`."""
        return self._ask(_viewed, views.smoothed, views.states, name)

    def changes(self, *names: str, to: ArrayLike = -1) -> Estimate:
        """For each time `s`, the component at time `to` less the component at `s`."""
        time = self._time(to)
        return views.squeezed(self._ask(_viewed, views.change_to, views.contribution, names, time))

    def increments(self, *names: str) -> Estimate:
        """The component at each time, less the component one step before. The first is NaN."""
        return views.squeezed(self._ask(_viewed, views.increment, views.contribution, names))

    def _combinations(self, name: str, factors: Any) -> Estimate:
        return self._ask(_viewed, views.smoothed, combined, (name, factors))

    def _ask(self, question: Callable, *arguments: Any) -> Any:
        return _answer(question, self._problem, self._method, arguments)

    def _time(self, time: Any) -> Int[Array, ""]:
        steps = self._problem.system.y.shape[-2]
        if not is_traced(time) and not -steps <= operator.index(time) < steps:
            raise ValueError(f"There is no time {time}: the series has times 0 to {steps - 1}.")
        return jnp.asarray(time % steps, jnp.int32)


def combinations(smoothed: Smoothed, name: str, factors: Float[ArrayLike, "v state"]) -> Estimate:
    """Linear combinations of the first states of one component."""
    return smoothed._combinations(name, factors)


def combined(problem: Problem, which: tuple[str, Array]) -> views.View:
    """`views.combination`, with the name and the factors as one argument."""
    return views.combination(problem, *which)


@compiled
def _answer(question: Callable, problem: Problem, method: Method, arguments: tuple) -> Any:
    return over_batch(question, problem, problem.status.ndim, method, *arguments)


def _viewed(
    problem: Problem, method: Method, estimate: Callable, view: Callable, name: Any, *time: Array
) -> Estimate:
    return estimate(problem, view(problem, name), method, *time)


def _cov(problem: Problem, method: Method) -> Array:
    return method.smooth(problem.system)[0].cov


def _cov_factor(problem: Problem, method: Method) -> Array:
    system = problem.system
    return lower_factor(_cov(problem, method), method.smooth_roots(system), system.step_variances())


def _mean(problem: Problem, method: Method) -> Array:
    return method.smoothed_mean(problem.system)


def _cross_cov(problem: Problem, method: Method, time: Array) -> Array:
    return derived.covariance_with(method, problem.system, time, diagonal(_cov(problem, method)))


def _disturbances(problem: Problem, method: Method) -> Disturbances:
    def from_score(V: Array, r: Array, N: Array, largest: Array) -> tuple[Array, Array, Array]:
        # A disturbance with no variance takes the limit of its standardised value.
        weights = jnp.where(diagonal(V)[:, None] > 0, V, jnp.eye(len(r), dtype=r.dtype))
        variance = diagonal(matmul(matmul(weights, N), weights.T))
        informed = variance > epsilon(r) ** (3 / 4) * matmul(weights**2, largest[:, None])[:, 0]
        standardized = matmul(weights, r[:, None])[:, 0] * masked_rsqrt(variance, informed)
        cov = V - matmul(matmul(V, N), V)
        return matmul(V, r[:, None])[:, 0], cov, jnp.where(informed, standardized, jnp.nan)

    def each_time(V: Array, score: Moments) -> tuple[Array, Array, Array]:
        axes = (0 if V.ndim == 3 else None, 0, 0, None)
        V = V * nan_if_invalid(problem.status, V)
        return jax.vmap(from_score, axes)(V, *score, diagonal(score.cov).max(axis=0))

    system = problem.system
    state, observation = method.disturbance_scores(system)
    return Disturbances(
        *each_time(system.state_cov, state), *each_time(system.observation_cov, observation)
    )
