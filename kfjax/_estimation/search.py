"""Minimising a function.

From a start that is a JAX array, the search is one loop to be compiled. From one that is NumPy's,
the same steps run in Python, so that nothing but the objective has to be compiled.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from kfjax._kernels.algebra import epsilon
from kfjax._runtime.frames import Signature, shapes_of, take_apart
from kfjax._runtime.fusion import end_to_end, in_pieces, zeros

_MOST_TRIALS = 30

# An `optax.GradientTransformation`. Optax is slow to load, and few fits need it.
Optimizer = Any
Vector = Float[Array | np.ndarray, " free"]
History = Float[Array | np.ndarray, "2 steps free"]
Count = Int[ArrayLike, ""]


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

    numbers: Any  # JAX's or NumPy's, and with a leading axis for several points
    size: int = dataclasses.field(metadata={"static": True})
    layout: Signature = dataclasses.field(metadata={"static": True})  # of the details

    @staticmethod
    def of(position: Array, gradient: Array, value: Array, extras: Extras) -> "Point":
        """Pack these into a point."""
        frame, details = take_apart(extras.details)
        pieces = position, gradient, value, extras.tolerance, extras.curvature, *details
        numbers = end_to_end([jnp.ravel(x).astype(position.dtype) for x in pieces])
        return Point(numbers, len(position), (frame, shapes_of(details)))

    position = property(lambda self: self.numbers[: self.size])
    gradient = property(lambda self: self.numbers[..., self.size : 2 * self.size])
    value = property(lambda self: self.numbers[2 * self.size])
    tolerance = property(lambda self: self.numbers[2 * self.size + 1])
    curvature = property(lambda self: self.numbers[2 * self.size + 2])

    @property
    def details(self) -> PyTree:
        """Those of the `Extras`."""
        (frame, shapes), end, arrays = self.layout, 2 * self.size + 3, []
        for shape, dtype, _ in shapes:
            piece = self.numbers[..., end : (end := end + math.prod(shape))]
            arrays.append(piece.reshape(piece.shape[:-1] + shape).astype(dtype))
        return frame.filled(arrays)

    @property
    def converged(self) -> Any:
        """Whether a relative step in any coordinate would change the value by next to nothing."""
        xp = _library(self.numbers)
        slopes = abs(self.gradient) * xp.maximum(abs(self.position), 1)
        return xp.isfinite(self.value) & (slopes <= self.tolerance).all()


class Evaluator(NamedTuple):
    """From a position to its `Point`."""

    at: Callable[[Any], Point]
    shapes: Point

    @staticmethod
    def of(objective: Objective, like: Array) -> "Evaluator":
        """By automatic differentiation, traced once however often it is called."""
        at = jax.jit(in_pieces(functools.partial(evaluate, objective)))
        return Evaluator(at, at.eval_shape(like))

    def unvisited(self, position: Vector) -> Point:
        """A stand-in with an infinite value, so that a loop can make the first evaluation too."""
        rest = np.zeros(len(self.shapes.numbers) - len(position), position.dtype)
        rest[len(position)] = np.inf
        numbers = _library(position).concatenate([position, rest])
        return dataclasses.replace(self.shapes, numbers=numbers)


def evaluate(objective: Objective, position: Array) -> Point:
    """The objective and its gradient."""
    (value, extras), gradient = jax.value_and_grad(objective, has_aux=True)(position)
    return Point.of(position, gradient, value, extras)


def _library(x: Any) -> Any:
    return jnp if isinstance(x, jax.Array) else np


def _loop(xp: Any, unfinished: Callable, iterate: Callable, state: Any) -> Any:
    if xp is jnp:
        return lax.while_loop(unfinished, iterate, state)
    with np.errstate(all="ignore"):
        while unfinished(state):
            state = iterate(state)
    return state


def choose(condition: Any, if_true: PyTree, if_false: PyTree) -> PyTree:
    """`where` for pytrees."""
    if isinstance(condition, jax.Array):
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
    return if_true if condition else if_false


def lbfgs(evaluator: Evaluator, start: Vector, max_steps: Count) -> tuple[Point, Count]:
    """L-BFGS directions with a weak Wolfe search. Gives the last point and the steps.

    Optax's would compile the objective twice, and could not run in NumPy.
    """
    xp, size = _library(start), min(max(2 * len(start), 10), 40)

    def iterate(loop: tuple) -> tuple:
        steps, origin, direction, history, _ = loop
        point, moved = _line_search(evaluator, origin, direction)
        gradient = point.gradient
        history = _remember(history, *_secant(origin, point))
        ascent = _newton_like(history, gradient, point.curvature)
        ascent = choose((ascent * gradient).sum() > 0, ascent, gradient / point.curvature)
        return steps + 1, point, -ascent, history, moved

    def unfinished(loop: tuple) -> Any:
        steps, point, _, _, moved = loop
        return moved & ~point.converged & (steps < max_steps)

    blank = functools.partial(zeros if xp is jnp else np.zeros, dtype=start.dtype)
    history = blank((2, size, len(start)))
    loop = (xp.int32(-1), evaluator.unvisited(start), blank(start.shape), history, True)
    steps, point, *_ = _loop(xp, unfinished, iterate, loop)
    return point, steps


def _secant(origin: Point, point: Point) -> tuple[Vector, Vector]:
    """A step and the change in the gradient, scaled to a product of one, or else to zero.

    The plain change shows the mean curvature along the step. The cubic through both values and
    slopes shows that at its end, which saves steps (Zhang, Deng and Chen, 1999). That may at most
    halve or double the mean, and is not trusted where rounding could blur the values' difference.
    """
    xp = _library(point.numbers)
    move, change = (point.numbers - origin.numbers)[: 2 * point.size].reshape(2, -1)
    mean, slope, square = (xp.stack([change, point.gradient, move]) * move[None]).sum(axis=1)
    # Few digits are kept, so that the steps do not depend on how the values were rounded.
    share = (6 * (origin.value - point.value + slope) / mean - 3).clip(-0.5, 1).round(3)
    more = xp.where(mean > epsilon(move) ** 0.5 * point.curvature, share * mean, 0)
    scale = xp.where(mean > 0, 1 / xp.sqrt(mean + more), 0)
    return scale * move, scale * (change + xp.where(mean > 0, more / square, 0) * move)


def _remember(history: History, move: Vector, change: Vector) -> History:
    """Add a secant, and drop the oldest.

    The two loops of Nocedal and Wright (2006, algorithm 7.4) take each move through `I - s y'` for
    all later secants `(s, y)`. Here the moves are kept so, and `_newton_like` needs no loop.
    """
    xp, (moves, changes) = _library(history), history[:, 1:]
    moves = moves - (moves * change[None]).sum(axis=1, keepdims=True) * move[None]
    return xp.concatenate([xp.stack([moves, changes]), xp.stack([move, change])[:, None]], axis=1)


def _newton_like(history: History, gradient: Vector, guess: ArrayLike) -> Vector:
    """The gradient, over the curvature that the history suggests, or at first over a `guess`."""
    xp, (moves, changes) = _library(history), history
    last, square = (xp.stack([changes[-1], gradient]) ** 2).sum(axis=1)
    curvature = xp.where(last > 0, last, xp.sqrt(square).clip(min=guess))
    shares = (moves * gradient[None]).sum(axis=1, keepdims=True)
    rest = (gradient - (shares * changes).sum(axis=0)) / curvature
    return rest + ((shares - (changes * rest[None]).sum(axis=1, keepdims=True)) * moves).sum(axis=0)


def _line_search(
    evaluator: Evaluator, origin: Point, direction: Vector
) -> tuple[Point, Bool[ArrayLike, ""]]:
    """Find a step that lowers the value and flattens the slope. From `unvisited`, any will do.

    Gives the best point seen, and whether it is such a step.
    """
    xp, eps = _library(direction), epsilon(origin.position)

    def attempt(search: tuple) -> tuple:
        (trials, size, low, high, _), best = search
        point = evaluator.at(origin.position + size * direction)
        slope, new_slope = (xp.stack([origin.gradient, point.gradient]) * direction[None]).sum(1)
        rise, rounding = point.value - origin.value, 100 * eps * abs(point.value)
        # Where rounding hides the change in the value, the slope still shows it.
        lower = (rise <= 1e-4 * size * slope) | ((rise <= rounding) & (new_slope <= -slope / 2))
        lower &= xp.isfinite(point.value + new_slope)
        low, high = choose(lower, (size, high), (low, size))
        parabola = xp.nan_to_num(-slope * size / (2 * (rise - slope * size)), nan=0.3)
        shorter = choose(low > 0, (low + high) / 2, size * parabola.clip(0.1, 0.5))
        size = choose(high < np.inf, shorter, 3 * size)
        first = origin.value == np.inf
        done = first | (lower & (new_slope >= 0.9 * slope))
        bracket = xp.array([trials + 1, size, low, high, done.astype(size.dtype)])
        return bracket, choose(lower | first, point, best)

    def unfinished(search: tuple) -> Any:
        trials, *_, done = search[0]
        return (done == 0) & (trials < _MOST_TRIALS)

    reach = (abs(direction) / xp.maximum(abs(origin.position), 1)).max(initial=1)
    bracket = xp.array([0, 1 / reach, 0, np.inf, 0], reach.dtype)
    bracket, point = _loop(xp, unfinished, attempt, (bracket, origin))
    # Between neighbouring floats, a search could go back and forth until it ran out of steps.
    moved = (abs(point.position - origin.position) > 4 * eps * abs(origin.position)).any()
    return point, (bracket[-1] > 0) & xp.isfinite(point.value) & (moved | (origin.value == np.inf))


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
    first: Vector,
    onto_boundary: Callable[[Point], Vector],
    optimizer: Optimizer | None,
    starts: int,
    max_steps: Count,
) -> tuple[Point, Count]:
    """Search from each start, and once more from the best point moved onto any edge it is near.

    The rounds share one loop so that the objective is compiled once.
    """
    zero = (xp := _library(first)).zeros((), np.int32)
    if not first.size:
        return evaluator.at(first), zero
    search: Any = lbfgs if optimizer is None else functools.partial(descend, optimizer)
    scatter = np.random.default_rng(0).normal(size=(starts, len(first))).astype(first.dtype)

    def run(loop: tuple) -> tuple:
        done, start, best, total = loop
        last = done == starts
        point, steps = search(evaluator, start, choose(last & ~best.converged, 0, max_steps))
        # The edge wins a tie, and convergence beats a value that is lower only by rounding.
        favoured = choose(last, point.converged >= best.converged, point.converged > best.converged)
        margin = choose(favoured, point.tolerance, -point.tolerance) / 100
        better = (done == 0) | (point.value < xp.nan_to_num(best.value, nan=np.inf) + margin)
        best, done = choose(better, point, best), done + 1
        start = onto_boundary(best)
        if starts > 1:
            start = choose(done < starts, first + xp.take(scatter, done, 0, mode="clip"), start)
        return done, start, best, total + steps

    def unfinished(loop: tuple) -> Any:
        done, start, best, _ = loop
        return done < starts + (start != best.position).any().astype(np.int32)

    return _loop(xp, unfinished, run, (zero, first, evaluator.unvisited(first), zero))[2:]
