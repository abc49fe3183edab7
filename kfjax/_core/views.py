"""Linear functions of the state, such as a component's contribution to `y`.

Each is estimated by a pass that keeps O(n) numbers for each step and each quantity. A sum of states
can so be determined although its terms are not.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from kfjax._core.component import check_name
from kfjax._core.problem import Problem
from kfjax._kernels import derived
from kfjax._kernels.algebra import safe_sqrt
from kfjax._kernels.method import Method
from kfjax._kernels.system import System
from kfjax._runtime.products import diagonal


class Estimate(eqx.Module):
    """A mean and its standard deviation. What the data cannot determine is NaN, with `sd` inf."""

    mean: Float[Array, "..."]
    sd: Float[Array, "..."]


class View(NamedTuple):
    """The quantities `offset + rows @ x[t]`. A row with NaN stands for an unknown quantity."""

    rows: Float[Array, "... v state"]
    offset: Float[Array, "... v"]

    def of(self, problem: Problem) -> System:
        """The system that reports on these rows."""
        return problem.system.replace(view=jnp.where(jnp.isnan(self.rows), 0, self.rows))

    def unknown(self, steps: int) -> Bool[Array, "time v"]:
        """Where a row or its offset is NaN."""
        blank = jnp.broadcast_to(jnp.isnan(self.rows).any(axis=-1), (steps, self.rows.shape[-2]))
        return blank | jnp.isnan(self.offsets(steps))

    def offsets(self, steps: int) -> Float[Array, "time v"]:
        """The offset at each time."""
        return jnp.broadcast_to(self.offset, (steps, self.rows.shape[-2]))

    def estimate(self, mean: Float[Array, "time v"], cov: Float[Array, "time v v"]) -> Estimate:
        """The estimate, from the moments of `rows @ x[t]`."""
        return _estimate(mean + self.offsets(len(mean)), diagonal(cov), self.unknown(len(mean)))


def _estimate(mean: Array, variance: Array, unknown: Array) -> Estimate:
    unknown |= jnp.isinf(variance)
    sd = safe_sqrt(jnp.where(unknown, 0, variance))
    return Estimate(jnp.where(unknown, jnp.nan, mean), jnp.where(unknown, jnp.inf, sd))


def contribution(problem: Problem, names: tuple[str, ...]) -> View:
    """What these components add to `y`. With no names, all of `y` but its noise."""
    observation = problem.observation
    offsets = [problem.intercept]
    if names:
        chosen = [_index(problem, name) for name in dict.fromkeys(names)]
        states = [state for i in chosen for state in problem.parts[i].states]
        inside = np.isin(np.arange(observation.shape[-1]), states)
        observation = jnp.where(np.broadcast_to(inside, observation.shape), observation, 0)
        offsets = [problem.intercepts[i] for i in chosen]
    zero = jnp.zeros((1, observation.shape[-2]), observation.dtype)
    return View(observation, sum((jnp.atleast_2d(x) for x in offsets if x is not None), zero))


def states(problem: Problem, name: str) -> View:
    """The states of one component."""
    eye = jnp.eye(len(problem.system.mean), dtype=problem.system.y.dtype)
    span = problem.parts[_index(problem, name)].states
    return View(eye[span.start : span.stop], jnp.zeros(len(span), eye.dtype))


def combination(problem: Problem, name: str | None, factors: Float[Array, "v first"]) -> View:
    """`factors @ x[t]`, for the first states of one component, or without a name of the model."""
    first = 0 if name is None else problem.parts[_index(problem, name)].states.start
    after = len(problem.system.mean) - first - factors.shape[1]
    rows = jnp.pad(jnp.asarray(factors, problem.system.y.dtype), ((0, 0), (first, after)))
    return View(rows, jnp.zeros(len(rows), rows.dtype))


def _index(problem: Problem, name: str) -> int:
    names = tuple(part.name for part in problem.parts)
    index = names.index(check_name(name, names))
    if not problem.parts[index].states and problem.intercepts[index] is None:
        raise ValueError(f"{name} has no states. Its estimate is in smooth(...).disturbances().")
    return index


def filtered(problem: Problem, view: View, method: Method) -> Estimate:
    """The view given the data up to each time."""
    row = method.filter(view.of(problem))[0]
    return view.estimate(row.mean, row.cov)


def smoothed(problem: Problem, view: View, method: Method) -> Estimate:
    """The view given all the data."""
    return view.estimate(*method.smooth(view.of(problem))[0])


def change_to(problem: Problem, view: View, method: Method, time: Array) -> Estimate:
    """The view at `time`, less the view at each time."""
    system = view.of(problem)
    mean, cov = method.smooth(system)[0]
    level, variance = mean + view.offsets(len(mean)), diagonal(cov)
    shared = diagonal(derived.covariance_with(method, system, time, variance))
    unknown = view.unknown(len(mean)) | jnp.isinf(variance)
    itself = (jnp.arange(len(mean), dtype=time.dtype) == time)[:, None]
    of_change = jnp.where(itself, 0, variance + variance[time][None] - 2 * shared)
    return _estimate(level[time][None] - level, of_change, unknown | unknown[time][None])


def increment(problem: Problem, view: View, method: Method) -> Estimate:
    """The view at each time, less the view one step before."""
    return as_increments(view, *method.smooth(derived.with_increments(view.of(problem)))[0])


def as_increments(view: View, mean: Float[Array, "time v"], cov: Array) -> Estimate:
    """The estimate, from the moments that `with_increments` reports."""
    offsets, unknown = view.offsets(len(mean)), view.unknown(len(mean))
    unknown = (unknown | jnp.roll(unknown, 1, axis=0)).at[0].set(True)
    return _estimate(mean + offsets - jnp.roll(offsets, 1, axis=0), diagonal(cov), unknown)


def squeezed(estimate: Estimate) -> Estimate:
    """The estimate without its last axis, if there is only one series."""
    return jax.tree.map(lambda x: x[..., 0] if x.shape[-1] == 1 else x, estimate)
