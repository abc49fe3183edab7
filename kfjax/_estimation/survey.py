"""The likelihood at points that Python chooses.

One program then serves the search of an analysis, its standard errors and its limits.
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
from jaxtyping import Array, Float

from kfjax._core.constraints import Periodic, Variance
from kfjax._core.model import Model
from kfjax._core.problem import Outcome
from kfjax._estimation import search
from kfjax._estimation.coordinates import Coordinates, is_leaf, slots, values
from kfjax._estimation.lengths import padded, work
from kfjax._estimation.objective import Likelihood
from kfjax._estimation.result import Optimum
from kfjax._runtime import programs
from kfjax._runtime.calls import compiled
from kfjax._runtime.effort import Hurry, hurry_here

Points = Float[np.ndarray, "point free"]

_FEW, _AT_ONCE = 8, 64
_SLIGHT_WORK = {Hurry.USUAL: 150_000, Hurry.GREAT: 800_000}
# Times coordinates. With each million the limits lose about a second.
_SPARE_WORK = {Hurry.USUAL: 1_000_000, Hurry.GREAT: 2_500_000}


def serves_the_search(model: Model, y: np.ndarray) -> bool:
    """Whether compiling is so much of the wait that the search should run around a `Survey`.

    That takes about half a millisecond longer for each step.
    """
    if not (programs.is_wanted() and (hurry := hurry_here()) and y.size):
        return False
    return work(*padded(model, y)) <= _SLIGHT_WORK[hurry]


def serves_the_limits(optimum: Optimum) -> bool:
    """Whether the search's needless slopes cost the limits less than a leaner program would."""
    model, y = optimum.coordinates.template, np.asarray(optimum.y)
    needless = len(optimum.position) * work(model, y, gradient=True)
    return serves_the_search(model, y) and needless <= _SPARE_WORK[hurry_here()]


class Heights(NamedTuple):
    """At each point: the log-likelihood, its sum of squares, and the parameters by name."""

    log_likelihood: Any
    squares: Any
    parameters: dict[str, Any]


class Kinds(NamedTuple):
    """Which coordinates are at an edge, which are of a single variance, and which are angles."""

    at_edge: Any
    is_variance: Any
    is_angle: Any


class Details(NamedTuple):
    """What is known of a point. The first three are those of `Likelihood.objective`."""

    outcome: Outcome
    factor: Any
    observations: Any
    heights: Heights
    kinds: Kinds
    on_boundary: Any  # the position, moved onto any edge that it is near


def _kinds(coordinates: Coordinates, position: Array) -> Kinds:
    pieces = coordinates.pieces(position)
    each = [(slot.constraint, x.ndim) for slot, x in pieces for _ in range(x.size)]
    return Kinds(
        coordinates.near_boundary(position),
        np.array([isinstance(x, Variance) for x, _ in each], bool),
        np.array([isinstance(x, Periodic) and rank == 1 for x, rank in each], bool),
    )


class _Task(NamedTuple):
    coordinates: Coordinates
    y: Any
    tolerance: Any
    concentrate: Any  # traced, so the likelihood's own is false
    slopes: bool


def _survey(task: _Task, likelihood: Likelihood, points: Array, count: Array) -> search.Point:
    """The objective at the first `count` points, each of which ends in log σ²."""
    coordinates, y, tolerance, concentrate, slopes = task
    centred, rest = coordinates.centred(y)

    @jax.jit
    def at(point: Array) -> search.Point:
        here, factor = point[:-1], jnp.exp(point[-1])
        parameters = values(coordinates.model(here, factor))
        edges = _kinds(coordinates, here), coordinates.onto_boundary(here)

        def objective(position: Array) -> tuple[Array, search.Extras]:
            terms, outcome = likelihood.terms(centred.model(position, factor), rest)
            value, extras = likelihood.objective(terms, outcome, tolerance, concentrate)
            heights = Heights(outcome.log_likelihood, terms.squares, parameters)
            return value, extras._replace(details=Details._make((*extras.details, heights, *edges)))

        if slopes:
            return search.evaluate(objective, here)
        return search.Point.of(here, jnp.zeros_like(here), *objective(here))

    def visit(i: Array, rows: Array) -> Array:
        row = at(jnp.take(points, i, axis=0))  # Not a slice, as a time would be.
        return lax.dynamic_update_index_in_dim(rows, row.numbers, i, 0)

    shapes = at.eval_shape(points[0])
    rows = jnp.zeros((len(points), *shapes.numbers.shape), points.dtype)
    rows = lax.fori_loop(jnp.zeros_like(count), count, visit, rows)
    return dataclasses.replace(shapes, numbers=rows)


# It evaluates hundreds of points. In a great hurry a pass has no tail, whose work is overrated.
_USUAL, _GREAT = compiled(_survey, weight=2), compiled(_survey, weight=12)


def _unfixed(coordinates: Coordinates, dtype: Any) -> Coordinates:
    """With each single variance free. One that was `Fixed` has its value at a coordinate of 1."""
    (leaves, tree), own = jax.tree.flatten(coordinates.template, is_leaf), iter(coordinates.scales)
    scales: list = []
    for slot in slots(coordinates.template):
        if not slot.fixed:
            scales.append(next(own))
        elif slot.constraint == Variance() and np.shape(value := leaves[slot.leaf].value) == ():
            leaves[slot.leaf] = value = np.asarray(value, dtype)
            scales.append(np.asarray(value / math.sinh(1) ** 2, dtype))
    return Coordinates(jax.tree.unflatten(tree, leaves), tuple(scales))


@programs.inspected
def _sizes(coordinates: Coordinates, position: Array) -> dict[str, int]:
    return {slot.name: slot.moving(x).size for slot, x in coordinates.pieces(position)}


class Survey:
    """Of the model and the data of an `optimum`. Without `slopes`, every gradient is zero.

    A point is a position, and after it log σ² if that is concentrated out. Of a likelihood with two
    `halves`, the second is compiled only once the first has failed at some point.

    One program serves whichever single variances are `Fixed`, and whether or not σ² is concentrated
    out. It has a coordinate for each variance, and those that the caller lacks stay at 1.
    """

    def __init__(self, optimum: Optimum, slopes: bool, tolerance: float = 0.0) -> None:
        self._first = np.asarray(optimum.position)
        dtype, sizes = self._first.dtype, _sizes(optimum.coordinates, self._first)
        coordinates = _unfixed(optimum.coordinates, dtype)
        names = [slot.name for slot in coordinates.free_slots]
        self._is_own = np.array([x in sizes for x in names for _ in range(sizes.get(x, 1))], bool)
        numbers = np.asarray(tolerance, dtype), np.asarray(optimum.likelihood.concentrate)
        task = _Task(coordinates, optimum.y, *numbers, slopes and bool(sizes))
        plain = dataclasses.replace(optimum.likelihood, concentrate=False)
        survey = _GREAT if hurry_here() == Hurry.GREAT else _USUAL
        self._run, *self._others = (
            survey.repeated(task, likelihood, *self._block(self._first[None]))
            for likelihood in plain.halves or [plain]
        )
        self.expect = self._run.expect
        self._work = lambda: work(optimum.coordinates.template, np.asarray(optimum.y))

    def foreseen(self) -> search.Point | None:
        """Begin to compile, and while that goes on give zeros like a point."""
        found = self._run.foreseen()
        return found and self._own(found, found.numbers[0])

    def _block(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        is_given = np.append(self._is_own, True)
        block = np.tile(~is_given, (_AT_ONCE, 1)).astype(self._first.dtype)
        block[: len(points), np.flatnonzero(is_given)[: points.shape[1]]] = points
        return block, np.asarray(len(points), np.int32)

    def _own(self, like: search.Point, numbers: np.ndarray) -> search.Point:
        """With only the caller's coordinates, in its first two vectors and its last four."""
        (frame, shapes), own, size = like.layout, self._is_own, len(self._first)
        kept = np.r_[own, own, np.ones(numbers.shape[-1] - 6 * len(own), bool), np.tile(own, 4)]
        shapes = (*shapes[:-4], *(((size,), *x[1:]) for x in shapes[-4:]))
        return search.Point(numbers[..., kept], size, (frame, shapes))

    def _by(self, run: Callable, points: Points) -> search.Point:
        threads = programs.threads_for(self._work()) if len(points) > _FEW else 1
        blocks = np.array_split(points, max(-(-len(points) // _AT_ONCE), threads))
        found = programs.side_by_side(lambda x: run(*self._block(x)), blocks, threads)
        rows = [np.asarray(x.numbers)[: len(block)] for x, block in zip(found, blocks, strict=True)]
        return self._own(found[0], np.concatenate(rows))

    def at(self, points: Points) -> search.Point:
        """A row for each point, with its `Details`. By default σ² is 1."""
        found = self._by(self._run, points)
        for run in self._others:
            if (failed := np.isnan(found.details.outcome.log_likelihood)).any():
                found.numbers[failed] = self._by(run, points[failed]).numbers
        return found

    def minimize(self, starts: int, max_steps: int) -> tuple[search.Point, search.Count]:
        """Search from the optimum's position."""

        @functools.lru_cache(maxsize=1)  # The first point also gives the shapes.
        def at(*position: float) -> search.Point:
            found = self.at(np.array([position]))
            return dataclasses.replace(found, numbers=found.numbers[0])

        evaluator = search.Evaluator(lambda position: at(*position), at(*self._first))
        on_boundary = lambda point: point.details.on_boundary
        return search.minimize(evaluator, self._first, on_boundary, None, starts, max_steps)
