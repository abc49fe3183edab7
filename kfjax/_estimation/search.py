"""Minimising a function in one compiled loop."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from kfjax._kernels.algebra import epsilon
from kfjax._runtime.fusion import in_pieces

_MOST_TRIALS = 30

# An `optax.GradientTransformation`. Optax is slow to load, and only tracing needs it.
Optimizer = Any


class Extras(NamedTuple):
    """What an objective gives besides its value."""

    tolerance: Float[Array, ""]  # for the gradient
    curvature: Float[Array, ""]  # a guess at the second derivative by a coordinate
    details: PyTree


Objective = Callable[[Array], tuple[Array, Extras]]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Point:
    """A position, and what the objective gives there.

    It is all one vector, because each array that a loop updates adds to the time to compile.
    """

    numbers: Float[Array, " all"]
    size: int = dataclasses.field(metadata={"static": True})
    unravel: Callable[[Array], PyTree] = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(position: Array, gradient: Array, value: Array, extras: Extras) -> "Point":
        """Pack these into a point."""
        with jax.numpy_dtype_promotion("standard"):
            numbers, unravel = ravel_pytree((position, gradient, value, *extras))
        return Point(numbers, len(position), unravel)

    position = property(lambda self: self.numbers[: self.size])
    gradient = property(lambda self: self.numbers[self.size : 2 * self.size])
    value = property(lambda self: self.numbers[2 * self.size])
    tolerance = property(lambda self: self.numbers[2 * self.size + 1])
    curvature = property(lambda self: self.numbers[2 * self.size + 2])
    details = property(lambda self: self.unravel(self.numbers)[-1])

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether a relative step in any coordinate would change the value by next to nothing."""
        slopes = jnp.abs(self.gradient) * jnp.maximum(jnp.abs(self.position), 1)
        return jnp.isfinite(self.value) & (slopes <= self.tolerance).all()


class Evaluator(NamedTuple):
    """From a position to its `Point`."""

    at: Callable[[Array], Point]
    shapes: Point

    @staticmethod
    def of(objective: Objective, like: Array) -> "Evaluator":
        """By automatic differentiation, traced once however often it is called."""
        at = jax.jit(in_pieces(functools.partial(evaluate, objective)))
        return Evaluator(at, at.eval_shape(like))

    def unvisited(self, position: Array) -> Point:
        """A stand-in with an infinite value, so that a loop can make the first evaluation too."""
        rest = np.zeros(len(self.shapes.numbers) - len(position), position.dtype)
        rest[len(position)] = np.inf
        return dataclasses.replace(self.shapes, numbers=jnp.concatenate([position, rest]))


def evaluate(objective: Objective, position: Array) -> Point:
    """The objective and its gradient."""
    (value, extras), gradient = jax.value_and_grad(objective, has_aux=True)(position)
    return Point.of(position, gradient, value, extras)


def choose(condition: Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def lbfgs(
    evaluator: Evaluator, start: Array, max_steps: Int[Array, ""]
) -> tuple[Point, Int[Array, ""]]:
    """Optax's L-BFGS directions with a weak Wolfe search. Gives the last point and the steps.

    With Optax's own line search the objective would be compiled twice, and compiling is most of
    what a first fit takes.
    """
    import optax

    directions = optax.scale_by_lbfgs(memory_size=min(max(2 * len(start), 10), 40))

    def iterate(loop: tuple) -> tuple:
        steps, point, direction, memory, _ = loop
        point, moved = _line_search(evaluator, point, direction, first=steps < 0)
        gradient = point.gradient / point.curvature  # so that the first step is about Newton's
        with jax.numpy_dtype_promotion("standard"):  # Optax mixes integer types
            ascent, memory = directions.update(gradient, memory, point.position)
        downhill = (ascent * gradient).sum() > 0
        return steps + 1, point, -jnp.where(downhill, ascent, gradient), memory, moved

    def unfinished(loop: tuple) -> Array:
        steps, point, _, _, moved = loop
        return moved & ~point.converged & (steps < max_steps)

    loop = (jnp.int32(-1), evaluator.unvisited(start), 0 * start, directions.init(start), True)
    steps, point, *_ = lax.while_loop(unfinished, iterate, loop)
    return point, steps


def _line_search(
    evaluator: Evaluator, origin: Point, direction: Array, first: Array
) -> tuple[Point, Bool[Array, ""]]:
    """Find a step that lowers the value and flattens the slope. The `first` takes any point.

    Gives the best point seen, and whether it is such a step.
    """
    slope = (origin.gradient * direction).sum()
    rounding = 100 * epsilon(slope) * jnp.abs(origin.value)

    def attempt(search: tuple) -> tuple:
        (trials, size, low, high, _), best = search
        point = evaluator.at(origin.position + size * direction)
        new_slope = (point.gradient * direction).sum()
        rise = point.value - origin.value
        # Where rounding hides the change in the value, the slope still shows it.
        lower = (rise <= 1e-4 * size * slope) | ((rise <= rounding) & (new_slope <= -slope / 2))
        lower &= jnp.isfinite(point.value + new_slope)
        low, high = jnp.where(lower, size, low), jnp.where(lower, high, size)
        parabola = jnp.nan_to_num(-slope * size / (2 * (rise - slope * size)), nan=0.3)
        shorter = jnp.where(low > 0, (low + high) / 2, size * jnp.clip(parabola, 0.1, 0.5))
        size = jnp.where(high < jnp.inf, shorter, 3 * size)
        done = first | (lower & (new_slope >= 0.9 * slope))
        bracket = jnp.stack([trials + 1, size, low, high, done.astype(size.dtype)])
        return bracket, choose(lower | first, point, best)

    def unfinished(search: tuple) -> Array:
        trials, *_, done = search[0]
        return (done == 0) & (trials < _MOST_TRIALS)

    reach = (jnp.abs(direction) / jnp.maximum(jnp.abs(origin.position), 1)).max(initial=1)
    bracket = jnp.array([0, 1 / reach, 0, jnp.inf, 0], reach.dtype)
    bracket, point = lax.while_loop(unfinished, attempt, (bracket, origin))
    return point, (bracket[-1] > 0) & jnp.isfinite(point.value)


def descend(
    optimizer: Optimizer,
    evaluator: Evaluator,
    start: Array,
    max_steps: Int[Array, ""],
) -> tuple[Point, Int[Array, ""]]:
    """Run any Optax optimiser. Gives the converged point or else the best, and the steps."""
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    @jax.custom_jvp
    def value_at(position: Array) -> Array:
        return evaluator.at(position).value

    @value_at.defjvp
    def _slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        point = evaluator.at(*primals)
        return point.value, (point.gradient * tangents[0]).sum()

    def iterate(loop: tuple) -> tuple:
        steps, position, state, last_valid, best = loop
        point = evaluator.at(position)
        valid = jnp.isfinite(point.value + point.gradient.sum())
        extras = {"value": point.value, "grad": point.gradient, "value_fn": value_at}
        with jax.numpy_dtype_promotion("standard"):
            update, new_state = optimizer.update(point.gradient, state, position, **extras)
        # After a step out of the valid region, such as past a unit root, go half-way back.
        following = jnp.where(valid, position + update, (position + last_valid) / 2)
        best = choose(
            (steps < 0) | (valid & (point.value < best.value)) | point.converged, point, best
        )
        state, last_valid = choose(valid, (new_state, position), (state, last_valid))
        return steps + 1, following, state, last_valid, best

    def unfinished(loop: tuple) -> Array:
        steps, best = loop[0], loop[-1]
        return (steps < 0) | (jnp.isfinite(best.value) & ~best.converged & (steps < max_steps))

    loop = (jnp.int32(-1), start, optimizer.init(start), start, evaluator.unvisited(start))
    steps, *_, best = lax.while_loop(unfinished, iterate, loop)
    return best, steps


def minimize(
    evaluator: Evaluator,
    first: Array,
    onto_boundary: Callable[[Array], Array],
    optimizer: Optimizer | None,
    starts: int,
    max_steps: Int[Array, ""],
) -> tuple[Point, Int[Array, ""]]:
    """Search from each start, and once more from the best point moved onto any edge it is near.

    The rounds share one loop so that the objective is compiled once.
    """
    zero = jnp.zeros((), jnp.int32)
    if not first.size:
        return evaluator.at(first), zero
    search = lbfgs if optimizer is None else functools.partial(descend, optimizer)
    scatter = np.random.default_rng(0).normal(size=(starts + 1, len(first)))
    scatter[0] = 0

    def run(loop: tuple) -> tuple:
        done, best, total = loop
        last = done == starts
        scattered = first + jnp.asarray(scatter, first.dtype)[done]
        start = jnp.where(last, onto_boundary(best.position), scattered)
        point, steps = search(evaluator, start, jnp.where(last & ~best.converged, 0, max_steps))
        # The edge wins a tie, and convergence beats a value that is lower only by rounding.
        favoured = jnp.where(
            last, point.converged >= best.converged, point.converged > best.converged
        )
        margin = jnp.where(favoured, point.tolerance, -point.tolerance) / 100
        better = (done == 0) | (point.value < jnp.nan_to_num(best.value, nan=jnp.inf) + margin)
        return done + 1, choose(better, point, best), total + steps

    def unfinished(loop: tuple) -> Array:
        done, position = loop[0], loop[1].position
        return done < starts + (onto_boundary(position) != position).any().astype(jnp.int32)

    return lax.while_loop(unfinished, run, (zero, evaluator.unvisited(first), zero))[1:]
