"""Loops over time.

A loop over a span of times that the data decide does no more work than it must, but has no reverse
derivative. So for derivatives the same step runs as a `lax.scan` over all times.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, PyTree

from kfjax._runtime import effort
from kfjax._runtime.fusion import as_one_kernel, once, zeros
from kfjax._runtime.large_arrays import Turns, steps_in_a_kernel
from kfjax._runtime.versions import FUSES_LOOPS

Carry = TypeVar("Carry")
Span = tuple[Int[Array, ""] | int, Int[Array, ""] | int]

_CHECKPOINT_ABOVE = 2**22  # numbers that reverse mode would keep of a scan's carry
_FEW_STEPS = 1024  # Up to here, recomputing steps costs a derivative more than keeping them.


def over_time(
    body: Callable[[Carry, Any], tuple[Carry, tuple]],
    carry: Carry,
    sources: PyTree,
    *,
    span: Span | None = None,
    into: tuple = (),
    reverse: bool = False,
    paired: bool = False,
) -> tuple[Carry, tuple]:
    """Run `body(carry, sources[t]) -> (carry, outputs)` over time, and stack the outputs.

    The outputs are a tuple of pytrees. A `span`, which may be traced, gives the times
    `start <= t < stop`. The leading outputs then go `into` given stacks, whose other rows are kept;
    the others are zero outside it.

    Without a span, `paired` takes two steps in a round. XLA would copy a carry whose rows a step
    shifts, but two steps can write it there and back.
    """
    if span is None and paired and FUSES_LOOPS:
        step = lambda carry, source: once(body(carry, source))
        return lax.scan(step, carry, sources, reverse=reverse, unroll=2)
    if span is None:
        return _scan(body, carry, sources, reverse)
    start, stop = (jnp.asarray(bound, jnp.int32) for bound in span)
    traced_body = jax.jit(body, inline=True)

    def advance(loop: tuple) -> tuple:
        done, carry, stacks = loop  # the edge of the times that have been gone over
        t = done - 1 if reverse else done
        turns = Turns(t.astype(jnp.uint32), carry, (sources, stacks), batch_max)
        source = turns.map(lambda t, x: lax.dynamic_index_in_dim(x, t, keepdims=False), sources)
        carry, outputs = traced_body(carry, source)
        put = lambda t, stack, x: lax.dynamic_update_index_in_dim(stack, x, t, 0)
        return t if reverse else t + 1, carry, turns.map(put, stacks, outputs)

    stacks = (*into, *empty_stacks(traced_body, carry, sources)[len(into) :])
    within = lambda loop: loop[0] > start if reverse else loop[0] < stop
    loop = lambda: lax.while_loop(within, advance, (stop if reverse else start, carry, stacks))[1:]
    return loop() if FUSES_LOOPS else as_one_kernel(loop, updated=stacks)


def scan_until(
    body: Callable, carry: PyTree, sources: PyTree, stop: Any, scan: bool, paired: bool
) -> tuple:
    """`over_time`, for a loop that is spared most times from `stop` on.

    With `scan` it has derivatives, and goes on to the end of a chunk. If `paired`, which pays where
    little is stacked, it ends with a pair. `body` may so get sources of zero past the last time.
    """
    stop, steps = batch_max(jnp.asarray(stop, jnp.int32)), len(jax.tree.leaves(sources)[0])
    if not (scan or (paired and FUSES_LOOPS)):
        return over_time(body, carry, sources, span=(0, stop))
    if scan and steps <= _FEW_STEPS:
        return _scan(body, carry, sources, reverse=False)
    size = min(math.isqrt(steps), _chunk_size(carry, sources, steps)) if scan else 2
    firsts = jnp.arange(0, steps, size, dtype=jnp.int32)

    def in_chunks(x: Array) -> Array:
        longer = jnp.pad(x, [(0, -steps % size)] + [(0, 0)] * (x.ndim - 1))
        return longer.reshape(len(firsts), size, *x.shape[1:])

    @jax.checkpoint
    def chunk(carry: PyTree, part: tuple) -> tuple:
        # Recomputing a step keeps few arrays for the derivative, and each takes time to compile.
        run = functools.partial(lax.scan, jax.checkpoint(body, prevent_cse=False))
        skip = lambda carry, sources: (carry, empty_stacks(body, carry, sources))
        return lax.cond(part[0] < stop, run, skip, carry, part[1])

    chunks = jax.tree.map(in_chunks, sources)
    if scan:
        carry, stacks = lax.scan(chunk, carry, (firsts, chunks))
    else:
        pair = functools.partial(over_time, body, paired=True)
        carry, stacks = over_time(pair, carry, chunks, span=(0, (stop + 1) // 2))
    return carry, jax.tree.map(lambda x: lax.collapse(x, 0, 2)[:steps], stacks)


def in_whole_chunks(steps: int) -> int:
    """The next length that a scan cuts into equal chunks, with no steps to fill one up."""
    return steps + -steps % max(math.isqrt(steps), 1)


def empty_stacks(body: Callable, carry: PyTree, sources: PyTree) -> tuple:
    """Zeros in the shape of what a scan of `body` would stack."""
    steps = len(jax.tree.leaves(sources)[0])
    source = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), sources)
    shapes = jax.eval_shape(body, carry, source)[1]
    return jax.tree.map(lambda x: zeros((steps, *x.shape), x.dtype), shapes)


def _scan(body: Callable, carry: PyTree, sources: PyTree, reverse: bool) -> tuple:
    """`lax.scan`, in checkpointed chunks if it or its reverse derivative would stack much."""
    steps = len(jax.tree.leaves(sources)[0])
    if (size := _chunk_size(carry, sources, steps)) == steps:
        return lax.scan(body, carry, sources, reverse=reverse)
    # Steps that fill up a chunk repeat the first to no effect, so they meet no fault of their own.
    spare = -steps % size
    real = slice(0, steps) if reverse else slice(spare, None)
    is_real = np.zeros(steps + spare, bool)
    is_real[real] = True

    def step(carry: PyTree, source: tuple) -> tuple:
        after, outputs = body(carry, source[0])
        keep = lambda new, old: jnp.where(source[1], new, old) if spare else new
        return jax.tree.map(keep, after, carry), outputs

    def in_chunks(x: Array) -> Array:
        fill = jnp.broadcast_to(x[-1 if reverse else 0], (spare, *x.shape[1:]))
        whole = jnp.concatenate([x, fill] if reverse else [fill, x])
        return whole.reshape(len(whole) // size, size, *x.shape[1:])

    chunk = jax.checkpoint(functools.partial(lax.scan, step, reverse=reverse))
    chunks = jax.tree.map(in_chunks, sources), is_real.reshape(-1, size)
    carry, stacks = lax.scan(chunk, carry, chunks, reverse=reverse)
    return carry, jax.tree.map(lambda x: x.reshape(steps + spare, *x.shape[2:])[real], stacks)


def _chunk_size(carry: PyTree, sources: PyTree, steps: int) -> int:
    """Few enough steps to save memory and to make a kernel, and if possible a divisor."""
    is_worth_compiling = steps > _FEW_STEPS or not effort.tracing.value
    most = steps_in_a_kernel(carry, sources, steps) if is_worth_compiling else steps
    if steps * sum(x.size for x in jax.tree.leaves(carry)) > _CHECKPOINT_ABOVE:
        most = min(most, math.isqrt(steps))
    return most if most == steps else min(range(most, most // 2, -1), key=lambda n: -steps % n)


@jax.custom_batching.custom_vmap
def batch_max(x: Array) -> Array:
    """`x` itself, or under `vmap` its maximum over the batch.

    Loop bounds go through this. If they differed within a batch, each step would copy its stacks.
    """
    return x


@batch_max.def_vmap
def _batch_max_rule(size: int, batched: list[bool], x: Array) -> tuple[Array, bool]:
    return batch_max(x.max(axis=0) if batched[0] else x), False
