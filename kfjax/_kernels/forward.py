"""The forward pass that the likelihood, the filter and the smoother share.

It has a *head*, in which the mean is a set of columns in δ (see `diffuse`), and a *tail*, which is
an ordinary Kalman filter. The head ends once δ is known well enough to be folded into the state.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from kfjax._kernels import diffuse
from kfjax._kernels.algebra import epsilon, matmul
from kfjax._kernels.loops import Span, batch_max, empty_stacks, sweep
from kfjax._kernels.recursion import Recursion, Spread, Update
from kfjax._kernels.system import System


class Terms(NamedTuple):
    """The log-likelihood is `-(count * log(2π) + log_det + squares) / 2`."""

    log_det: Float[Array, ""]
    squares: Float[Array, ""]
    # The observations used, less the diffuse states that they determine.
    count: Float[Array, ""]  # type: ignore[assignment]
    undetermined: Bool[Array, " d"]

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        """The terms, added up."""
        return -(self.count * math.log(2 * math.pi) + self.log_det + self.squares) / 2


class State(NamedTuple):
    """The predicted state, and the running sums of `log_det`, `squares` and `count`."""

    columns: Float[Array, "n c"]
    spread: Spread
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
    return advance_mean(*recursion.advance(state.spread, now), state, now)


def advance_mean(update: Update, spread: Spread, state: State, now: System) -> tuple[State, Step]:
    """With the next spread known: `v = y - Z a`, `e = F^(-1/2) v`, `a⁺ = c + T (a + K'e)`."""
    a = state.columns
    innovation = _last_column(now.y, a.shape[1]) - now.observe(a)
    whitened = matmul(update.whitener, innovation)
    filtered = a + matmul(update.gain.T, whitened)
    forth = functools.partial(now.structure.apply, now.transition)
    columns = forth(a) + matmul(forth(update.gain.T), whitened)
    if now.intercept is not None:
        columns += _last_column(now.intercept, a.shape[1])

    size = now.observation_structure.apply(jnp.abs(now.observation), jnp.abs(a[:, -1:]))
    size += jnp.abs(now.y)[:, None]
    slack = epsilon(a) ** 0.5 * matmul(jnp.abs(update.constraints), size)
    impossible = (jnp.abs(matmul(update.constraints, innovation[:, -1:])) > slack).any()
    log_det = update.log_det + jnp.where(impossible, jnp.inf, 0)
    sums = jnp.stack([log_det, (whitened[:, -1] ** 2).sum(), update.used.sum(dtype=a.dtype)])
    step = Step(now, state, update, innovation, whitened, filtered)
    return State(columns, spread, state.sums + sums), step


def _last_column(vector: Array, width: int) -> Array:
    return vector[:, None] if width == 1 else jnp.pad(vector[:, None], ((0, 0), (width - 1, 0)))


def first_state(recursion: Recursion, system: System, start: diffuse.Start) -> State:
    """The state before the first observation."""
    spread = recursion.initial(system)
    if start.units.size:
        spread = recursion.widen(spread, start.padding)
    return State(start.columns, spread, jnp.zeros(3, system.y.dtype))


def head_terms(sums: Array, posterior: diffuse.Posterior, units: Array) -> Terms:
    """The terms of the likelihood with δ integrated out, from the sums given δ."""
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
) -> Forward:
    """Filter the whole series.

    Args:
        recursion: The method.
        system: The model and the data.
        record: Picks what to keep of each step.
        scan: Use one `lax.scan`, which is differentiable; a diffuse model then is all head.
        trim: Stop after the last observation. Has no effect on a scan.
    """
    recursion = recursion.differentiable() if scan else recursion
    start = diffuse.begin(system)
    system = system.replace(magnitude=start.magnitude)
    state = first_state(recursion, system, start)
    stop = _last_observed(system) if trim and not scan else system.steps

    def step(state: State, now: System, _: None) -> tuple[State, tuple]:
        state, seen = advance(recursion, state, now)
        return state, (*record(seen), seen.whitened if scan else None)

    split: Array | int = 0
    posterior = common = head = tail = None
    null = loading = system.diffuse
    undetermined = jnp.zeros(0, bool)
    if start.units.size:
        if scan:
            state, (common, head, rows) = sweep(step, state, system)
            posterior = diffuse.solve(rows.reshape(-1, rows.shape[-1]))
        else:
            split, state, posterior, (common, head) = _head(recursion, system, record, state, stop)
        *sums, undetermined = head_terms(state.sums, posterior, start.units)
        null = matmul(state.columns, posterior.null)
        loading = matmul(state.columns, posterior.factor)
        mean = matmul(state.columns, posterior.mean)
        state = State(mean, recursion.widen(state.spread, loading), jnp.stack(sums))

    head_span, tail_span = (None, None) if scan else ((0, split), (split, stop))
    if posterior is None or not scan:
        into = () if posterior is None else (common,)
        state, (common, tail, _) = sweep(step, state, system, span=tail_span, into=into)
    terms = Terms(state.sums[0], state.sums[1], state.sums[2], undetermined)
    records = common, head, tail, head_span, tail_span
    return Forward(terms, state, null, posterior, loading, *records, recursion.in_roots)


def _last_observed(system: System) -> Int[Array, ""]:
    after = jnp.arange(1, system.steps + 1, dtype=jnp.int32)
    return batch_max(jnp.where(system.observed.any(axis=1), after, 0).max())


def _head(
    recursion: Recursion, system: System, record: Recorder, state: State, stop: Array | int
) -> tuple[Array, State, diffuse.Posterior, tuple]:
    """Filter in blocks, and solve for δ after each, until it is known well or the data end."""
    series, width = system.y.shape[1], state.columns.shape[1]
    block = max(-(-width // series) + 1, 8)
    no_rows = jnp.zeros((block, series, width), system.y.dtype)
    zero = jnp.zeros((), jnp.int32)

    def step(carry: tuple, now: System, _: None) -> tuple[tuple, tuple]:
        state, rows, row = carry
        state, seen = advance(recursion, state, now)
        rows = lax.dynamic_update_index_in_dim(rows, seen.whitened, row, 0)
        return (state, rows, row + 1), record(seen)

    def run_block(loop: tuple) -> tuple:
        t, state, posterior, stacks = loop
        end = jnp.minimum(t + block, stop)
        carry, stacks = sweep(step, (state, no_rows, zero), system, span=(t, end), into=stacks)
        rows = jnp.concatenate([posterior.root, carry[1].reshape(-1, width)])
        return end, carry[0], diffuse.solve(rows), stacks

    def unfinished(loop: tuple) -> Array:
        return (loop[0] < stop) & batch_max(loop[2].is_vague())

    stacks = empty_stacks(
        lambda carry, source: step(carry, system.replace(**source), None),
        (state, no_rows, zero),
        system.varying(),
        system.steps,
    )
    loop = (zero, state, diffuse.prior(width - 1, system.y), stacks)
    return lax.while_loop(unfinished, run_block, loop)
