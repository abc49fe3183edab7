"""The forward pass that the likelihood, the filter and the smoother share.

It has a *head*, in which the mean is a set of columns in δ (see `diffuse`), and a *tail*, which is
an ordinary Kalman filter. The head ends once δ is known well enough to be folded into the state.
The tail is there for speed alone: a pass that is all head gives the same results.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from kfjax._kernels import diffuse
from kfjax._kernels.algebra import epsilon
from kfjax._kernels.recursion import Cov, Recursion, Update
from kfjax._kernels.system import System
from kfjax._runtime.effort import prefers_one_loop
from kfjax._runtime.fusion import zeros
from kfjax._runtime.loops import Span, batch_max, empty_stacks, over_time
from kfjax._runtime.products import beside, matmul


class Terms(NamedTuple):
    """The log-likelihood is `-(count * log(2π) + log_det + squares) / 2`."""

    log_det: Float[Array, ""]
    squares: Float[Array, ""]
    # The observations used, less the diffuse states that they determine.
    count: Float[Array, ""]  # type: ignore[assignment]
    undetermined: Bool[Array, " d"]

    @property
    def log_likelihood(self) -> Float[Array, "*batch"]:
        """The terms, added up."""
        return -(self.count * math.log(2 * math.pi) + self.log_det + self.squares) / 2

    def plus(self, sums: Float[Array, " 3"]) -> "Terms":
        """With more added to `log_det`, `squares` and `count`."""
        log_det, squares, count = (
            self.log_det + sums[0],
            self.squares + sums[1],
            self.count + sums[2],
        )
        return Terms(log_det, squares, count, self.undetermined)


class State(NamedTuple):
    """The predicted state, and the running sums of `log_det`, `squares` and `count`."""

    columns: Float[Array, "n c"]
    cov: Cov
    sums: Float[Array, " 3"]


class Step(NamedTuple):
    """What one step has seen and computed, for a `Recorder` to pick from."""

    now: System
    predicted: State
    update: Update
    innovation: Float[Array, "p c"]
    whitened: Float[Array, "p c"]
    filtered: Float[Array, "n c"]


# Gives what to keep of a step: a part whose shapes are the same in head and tail, and the rest.
Recorder = Callable[[Step], tuple[PyTree, PyTree]]


class Forward(NamedTuple):
    """The result of a forward pass. `head` or `tail` is `None` if there is no such phase."""

    terms: Terms
    final: State  # after the last step, with δ folded in
    null: Float[Array, "n d"]  # the directions of the final state that are still diffuse
    posterior: diffuse.Posterior | None  # given the head's data
    loading: Float[Array, "n d"]  # of the state after the head, on the standardised δ
    common: PyTree
    head: PyTree
    tail: PyTree
    head_span: Span | None
    tail_span: Span | None
    in_roots: bool  # see `Recursion`


def advance(recursion: Recursion, state: State, now: System) -> tuple[State, Step]:
    """One step of the filter."""
    return advance_mean(*recursion.advance(state.cov, now), state, now)


def innovation(a: Float[Array, "n c"], now: System) -> Float[Array, "p c"]:
    """`v = y - Z a`."""
    return _last_column(now.y, a.shape[1]) - now.observe(a)


def predict_mean(a: Float[Array, "n c"], now: System) -> Float[Array, "n c"]:
    """`c + T a`."""
    moved = now.structure.apply(now.transition, a)
    return moved if now.intercept is None else moved + _last_column(now.intercept, a.shape[1])


def advance_mean(update: Update, cov: Cov, state: State, now: System) -> tuple[State, Step]:
    """With the next covariance known: `e = F^(-1/2) v`, and `a⁺ = c + T (a + K'e)`."""
    a, K, v = state.columns, update.gain, innovation(state.columns, now)
    e = matmul(update.whitener, v)
    filtered = a + matmul(K.T, e)
    if len(K) == 1:  # As in `covariance.predict`, which has `T K'` too.
        predicted = predict_mean(a, now) + matmul(now.structure.apply(now.transition, K.T), e)
    else:
        predicted = predict_mean(filtered, now)
    log_det = update.log_det + jnp.where(_is_impossible(update, a, v, now), jnp.inf, 0)
    sums = jnp.stack([log_det, (e[:, -1] ** 2).sum(), update.used.sum(dtype=a.dtype)])
    return State(predicted, cov, state.sums + sums), Step(now, state, update, v, e, filtered)


def _is_impossible(update: Update, a: Array, v: Array, now: System) -> Bool[Array, ""]:
    """Whether an innovation that has no variance is more than rounding error."""
    size = now.observation_structure.apply(jnp.abs(now.observation), jnp.abs(a[:, -1:]))
    size += jnp.abs(now.y)[:, None]
    slack = epsilon(a) ** 0.5 * matmul(jnp.abs(update.constraints), size)
    return (jnp.abs(matmul(update.constraints, v[:, -1:])) > slack).any()


def _last_column(vector: Array, width: int) -> Array:
    return beside(jnp.zeros((len(vector), width - 1), vector.dtype), vector[:, None])


def initialize(recursion: Recursion, system: System) -> tuple[System, State, Float[Array, " d"]]:
    """The system to step through, the state before the first observation, and the units of δ."""
    columns, padding, units, magnitude = diffuse.begin(system)
    system = system.replace(magnitude=magnitude)
    cov = recursion.initial(system)
    cov = recursion.inflate(cov, padding) if units.size else cov
    return system, State(columns, cov, zeros((3,), system.y.dtype)), units


def terms_of(sums: Array, posterior: diffuse.Posterior | None, units: Array) -> Terms:
    """The terms of the likelihood with δ integrated out, from the sums given δ."""
    if posterior is None or not units.size:
        return Terms(sums[0], sums[1], sums[2], jnp.zeros(0, bool))
    null = jnp.abs(posterior.null[:-1])
    return Terms(
        log_det=sums[0] + diffuse.log_det(posterior, units),
        squares=posterior.squares,
        count=sums[2] - posterior.known.sum(dtype=sums.dtype),
        undetermined=(null > epsilon(null) ** 0.5 * null.max(axis=0, keepdims=True)).any(axis=1),
    )


def forward(
    recursion: Recursion,
    system: System,
    record: Recorder = lambda step: (None, None),
    *,
    scan: bool,
    trim: bool = False,
    head_cost: int = 1,
) -> Forward:
    """Filter the whole series.

    Args:
        recursion: The method.
        system: The model and the data.
        record: Picks what to keep of each step.
        scan: Use one `lax.scan`, which is differentiable; a diffuse model then is all head.
        trim: Stop after the last observation. Has no effect on a scan.
        head_cost: By how much the caller multiplies the work of each step in the head.
    """
    recursion = recursion.differentiable() if scan else recursion
    system, state, units = initialize(recursion, system)
    stop = batch_max(system.end()) if trim and not scan else system.steps
    all_head = scan or prefers_one_loop(head_cost * system.steps * state.columns.size)
    has_tail = not (units.size and all_head)

    def step(state: State, now: System, _: None) -> tuple[State, tuple]:
        state, seen = advance(recursion, state, now)
        return state, (*record(seen), None if has_tail else seen.whitened)

    head_span: Span | None = None if scan else (0, stop)
    tail_span = head_span
    posterior = common = head = tail = None
    null = loading = system.diffuse
    undetermined = jnp.zeros(0, bool)
    if units.size:
        if has_tail:
            split, state, posterior, (common, head) = _head(recursion, system, record, state, stop)
            head_span, tail_span = (0, split), (split, stop)
        else:
            state, (common, head, rows) = system.scan(step, state, span=head_span)
            posterior = diffuse.solve(rows.reshape(-1, rows.shape[-1])).posterior()
        *sums, undetermined = terms_of(state.sums, posterior, units)
        null = matmul(state.columns, posterior.null)
        loading = matmul(state.columns, posterior.factor)
        mean = matmul(state.columns, posterior.mean)
        state = State(mean, recursion.inflate(state.cov, loading), jnp.stack(sums))

    if has_tail:
        into = () if posterior is None else (common,)
        state, (common, tail, _) = system.scan(step, state, span=tail_span, into=into)
    terms = Terms(state.sums[0], state.sums[1], state.sums[2], undetermined)
    records = common, head, tail, head_span, tail_span
    return Forward(terms, state, null, posterior, loading, *records, recursion.in_roots)


def _head(
    recursion: Recursion, system: System, record: Recorder, state: State, stop: Array | int
) -> tuple[Array, State, diffuse.Posterior, tuple]:
    """Filter in blocks, and solve for δ after each, until it is known well or the data end."""
    series, width = system.y.shape[1], state.columns.shape[1]
    block = max(-(-width // series) + 1, 8)
    no_rows = zeros((block, series, width), system.y.dtype)
    zero, sources = jnp.zeros((), jnp.int32), system.varying()

    @functools.partial(jax.jit, inline=True)  # traced once, for its shapes and for the loop
    def step(carry: tuple, source: dict) -> tuple[tuple, tuple]:
        state, rows, row = carry
        state, seen = advance(recursion, state, system.replace(**source))
        rows = lax.dynamic_update_index_in_dim(rows, seen.whitened, row, 0)
        return (state, rows, row + 1), record(seen)

    def run_block(loop: tuple) -> tuple:
        t, state, solution, stacks = loop
        end = jnp.minimum(t + block, stop)
        carry, stacks = over_time(step, (state, no_rows, zero), sources, span=(t, end), into=stacks)
        rows = jnp.concatenate([solution.root, carry[1].reshape(-1, width)])
        return end, carry[0], diffuse.solve(rows), stacks

    def unfinished(loop: tuple) -> Array:
        return (loop[0] < stop) & batch_max(loop[2].is_vague())

    stacks = empty_stacks(step, (state, no_rows, zero), sources)
    loop = (zero, state, diffuse.Solution.flat(width - 1, system.y), stacks)
    split, state, solution, stacks = lax.while_loop(unfinished, run_block, loop)
    return split, state, solution.posterior(), stacks
