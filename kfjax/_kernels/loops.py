"""Loops over time.

Each kernel runs in two ways. For values it runs over a span of times that the data decide, which
lets it leave the diffuse start behind and stop at the last observation. Such a loop has no reverse
derivative, so for derivatives the same step runs as a `lax.scan` over all times.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Int, PyTree

from kfjax._kernels.system import System
from kfjax._runtime.fusion import FUSES_LOOPS, as_one_kernel

Carry = TypeVar("Carry")
Result = TypeVar("Result")
Span = tuple[Int[Array, ""] | int, Int[Array, ""] | int]

_CHECKPOINT_ABOVE = 2**22  # numbers that reverse mode would keep of a scan's carry


def sweep(
    step: Callable[[Carry, System, Any], tuple[Carry, tuple]],
    carry: Carry,
    system: System,
    inputs: PyTree = None,
    *,
    span: Span | None = None,
    into: tuple = (),
    reverse: bool = False,
) -> tuple[Carry, tuple]:
    """Run `step(carry, now, inputs[t]) -> (carry, outputs)` over time, and stack the outputs.

    Args:
        step: Its outputs are a tuple of pytrees.
        carry: The carry before the first step.
        system: Supplies `now`.
        inputs: Further arrays with a time axis.
        span: The times `start <= t < stop`, which may be traced. `None` scans over all times.
        into: With a span, stacks for the leading outputs, whose other rows are kept. The
            remaining outputs are zero outside the span.
        reverse: Go from the last time to the first.
    """
    sources = (system.varying(), inputs)

    def body(carry: Carry, source: tuple) -> tuple[Carry, tuple]:
        return step(carry, system.replace(**source[0]), source[1])

    if span is None:
        return _scan(body, carry, sources, system.steps, reverse)

    start, stop = (jnp.asarray(bound, jnp.int32) for bound in span)
    traced_body = jax.jit(body, inline=True)

    def advance(i: Array, state: tuple) -> tuple:
        carry, stacks = state
        t = jnp.asarray(start + stop - 1 - i if reverse else i).astype(jnp.uint32)
        source = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, t, keepdims=False), sources)
        carry, outputs = traced_body(carry, source)
        put = lambda stack, x: lax.dynamic_update_index_in_dim(stack, x, t, 0)
        return carry, jax.tree.map(put, stacks, outputs)

    stacks = (*into, *empty_stacks(traced_body, carry, sources, system.steps)[len(into) :])
    loop = functools.partial(lax.fori_loop, start, stop, advance, (carry, stacks))
    return loop() if FUSES_LOOPS else as_one_kernel(loop, updated=stacks)


def empty_stacks(body: Callable, carry: PyTree, sources: PyTree, steps: int) -> tuple:
    """Zeros in the shape of what a scan of `body` would stack."""
    source = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), sources)
    shapes = jax.eval_shape(body, carry, source)[1]
    return jax.tree.map(lambda x: jnp.zeros((steps, *x.shape), x.dtype), shapes)


def _scan(body: Callable, carry: PyTree, sources: PyTree, steps: int, reverse: bool) -> tuple:
    """`lax.scan`, in checkpointed chunks if its reverse derivative would need much memory."""
    if steps * sum(leaf.size for leaf in jax.tree.leaves(carry)) <= _CHECKPOINT_ABOVE:
        return lax.scan(body, carry, sources, reverse=reverse)

    @jax.checkpoint
    def chunk(carry: PyTree, sources: PyTree) -> tuple:
        return lax.scan(body, carry, sources, reverse=reverse)

    size = math.isqrt(steps)
    whole = steps - steps % size
    chunks = jax.tree.map(lambda x: x[:whole].reshape(whole // size, size, *x.shape[1:]), sources)
    rest = jax.tree.map(lambda x: x[whole:], sources)
    if reverse:
        carry, last = chunk(carry, rest)
    carry, first = lax.scan(chunk, carry, chunks, reverse=reverse)
    if not reverse:
        carry, last = chunk(carry, rest)
    join = lambda a, b: jnp.concatenate([a.reshape(whole, *a.shape[2:]), b])
    return carry, jax.tree.map(join, first, last)


@jax.custom_batching.custom_vmap
def batch_max(x: Array) -> Array:
    """`x` itself, or under `vmap` its maximum over the batch.

    Loop bounds go through this. If they differed within a batch, each step would copy its stacks.
    """
    return x


@batch_max.def_vmap
def _batch_max_rule(size: int, batched: list[bool], x: Array) -> tuple[Array, bool]:
    return batch_max(x.max(axis=0) if batched[0] else x), False


def jvp_of_perturbed(function: Callable[[Any], Result], primal: PyTree, tangent: PyTree) -> tuple:
    """`jax.jvp` with respect to those leaves whose tangent is not a symbolic zero."""
    leaves, tree = jax.tree.flatten(primal)
    tangents = jax.tree.leaves(tangent)
    moving = {i: dot for i, dot in enumerate(tangents) if not isinstance(dot, SymbolicZero)}

    def restricted(changed: dict[int, Array]) -> Result:
        return function(
            jax.tree.unflatten(tree, [changed.get(i, leaf) for i, leaf in enumerate(leaves)])
        )

    return jax.jvp(restricted, ({i: leaves[i] for i in moving},), (moving,))


def with_derivatives_of(
    scanned: Callable[[System], Result], fast: Callable[[System], Result]
) -> Callable[[System], Result]:
    """A function that runs `fast`, and differentiates `scanned`, which gives the same values."""
    function = jax.custom_jvp(lambda system: batch_first(fast(system)))
    function.defjvp(
        lambda primals, tangents: jvp_of_perturbed(
            lambda system: batch_first(scanned(system)), primals[0], tangents[0]
        ),
        symbolic_zeros=True,
    )
    return function


def batch_first(tree: Result) -> Result:
    """The same values, which under `vmap` then have their batch axis in front.

    JAX assumes that a function and its derivative rule put that axis in the same place.
    """
    return jax.tree.map(lambda x: lax.reshape(lax.reshape(x, (1, *x.shape)), x.shape), tree)
