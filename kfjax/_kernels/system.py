"""A model and its data, in the one form that every kernel reads."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from kfjax._kernels.structure import Structure
from kfjax._runtime.loops import over_time
from kfjax._runtime.products import diagonal, matmul


def _per_step(rank: int, **options: Any) -> Any:
    """A field that has `rank` axes at one time, and one more if it varies in time."""
    return dataclasses.field(metadata={"rank": rank}, **options)


def at_each_time(function: Callable[..., Array], *matrices: Array) -> Array:
    """`function(*matrices)`, with a time axis if any of the matrices has one."""
    axes = tuple(0 if matrix.ndim == 3 else None for matrix in matrices)
    return jax.vmap(function, axes)(*matrices) if 0 in axes else function(*matrices)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class System:
    """The equations, for `n` states of which `d` start diffuse, and `p` series:

        x[0]   = mean + diffuse @ δ + N(0, cov)                δ has a flat prior
        x[t+1] = intercept + transition @ x[t] + N(0, disturbance_cov)
        y[t]   = observation @ x[t] + N(0, observation_cov)

    `y` has had its intercept taken off, and is zero where it is not `observed`.
    `disturbance_cov` is `selection @ state_cov @ selection.T`.
    Filters and smoothers report on `view @ x[t]`, or on `x[t]` itself if there is no view.
    A step function gets a `System` whose time axes have been indexed away, called `now`.
    """

    y: Float[Array, "*time p"] = _per_step(1)
    observed: Bool[Array, "*time p"] = _per_step(1)
    transition: Float[Array, "... n n"] = _per_step(2)
    selection: Float[Array, "... n k"] = _per_step(2)
    state_cov: Float[Array, "... k k"] = _per_step(2)
    disturbance_cov: Float[Array, "... n n"] = _per_step(2)
    intercept: Float[Array, "... n"] | None = _per_step(1)
    observation: Float[Array, "... p n"] = _per_step(2)
    observation_cov: Float[Array, "... p p"] = _per_step(2)
    mean: Float[Array, " n"]
    cov: Float[Array, "n n"]
    diffuse: Float[Array, "n d"]
    structure: Structure = dataclasses.field(metadata={"static": True})  # of the transition
    # Its only constant is 1, so it serves `abs(observation)` and `observation**2` as well.
    observation_structure: Structure = dataclasses.field(metadata={"static": True})
    disturbed: tuple[int, ...] = dataclasses.field(metadata={"static": True})  # may get noise
    view: Float[Array, "... v n"] | None = _per_step(2, default=None)
    # Roots (see `roots`) of the covariances, where a user or a method has supplied them. They
    # repeat the covariances' values. Filters and smoothers take no derivative through them.
    state_root: Float[Array, "... _ k"] | None = _per_step(2, default=None)
    disturbance_root: Float[Array, "... _ n"] | None = _per_step(2, default=None)
    observation_root: Float[Array, "... _ p"] | None = _per_step(2, default=None)
    root: Float[Array, "_ n"] | None = None
    # The states for which `cov` is the stationary covariance of the first transition.
    stationary: tuple[int, ...] = dataclasses.field(default=(), metadata={"static": True})
    # Set by `diffuse.begin`: the variances against which an exact observation's is judged zero.
    magnitude: Float[Array, " n"] | None = None

    @property
    def steps(self) -> int:
        """The length of the series."""
        return self.y.shape[0]

    def replace(self, **changes: Any) -> "System":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def varying(self) -> dict[str, Array]:
        """The fields that have a time axis."""
        return {
            field.name: value
            for field in dataclasses.fields(self)
            if "rank" in field.metadata
            and (value := getattr(self, field.name)) is not None
            and value.ndim > field.metadata["rank"]
        }

    def at(self, time: int | slice | Array) -> "System":
        """The system at one time, or over a range of times."""
        return self.replace(**{name: value[time] for name, value in self.varying().items()})

    def standing_still(self) -> "System":
        """The system with the same observations, and a state that stays as it is."""
        eye = np.eye(len(self.mean), dtype=self.y.dtype)
        return self.replace(
            transition=jnp.asarray(eye),
            structure=Structure.from_pattern(eye),
            intercept=None,
            state_cov=jnp.zeros_like(self.state_cov),
            disturbance_cov=jnp.zeros_like(self.cov),
            state_root=None,
        )

    def map(self, function: Callable[..., Any], *inputs: Any) -> Any:
        """`function(now, *inputs[t])` for all times at once."""
        at_one_time = lambda source, *inputs: function(self.replace(**source), *inputs)
        return jax.vmap(at_one_time)(self.varying(), *inputs)

    def end(self) -> Int[Array, ""]:
        """The time after the last observation."""
        after = jnp.arange(1, self.steps + 1, dtype=jnp.int32)
        return jnp.where(self.observed.any(axis=1), after, 0).max()

    def scan(self, step: Callable, carry: Any, inputs: Any = None, **options: Any) -> tuple:
        """`step(carry, now, inputs[t])` for each time in turn. See `over_time` for the options."""
        body = lambda carry, source: step(carry, self.replace(**source[0]), source[1])
        return over_time(body, carry, (self.varying(), inputs), **options)

    def step_variances(self) -> Float[Array, " n"]:
        """For each state, about the variance that it gets when noise first reaches it."""
        size = len(self.mean)
        variances = diagonal(self.disturbance_cov).reshape(-1, size)
        least = jnp.where(variances > 0, variances, jnp.inf).min(axis=0)
        least = jnp.where(least < jnp.inf, least, 0)
        gains = (self.transition**2).reshape(-1, size, size).mean(axis=0)
        passed_on = lambda v: matmul(gains, v[:, None])[:, 0]
        fill = lambda _, v: jnp.where(v > 0, v, passed_on(v))
        return jax.lax.fori_loop(0, size, fill, jnp.maximum(least, passed_on(least)))

    def observe(self, x: Float[Array, "n c"]) -> Float[Array, "p c"]:
        """`observation @ x`, at one time."""
        return self.observation_structure.apply(self.observation, x)

    def viewed(self, x: Float[Array, "n c"]) -> Float[Array, "v c"]:
        """`view @ x`, at one time."""
        return x if self.view is None else matmul(self.view, x)
