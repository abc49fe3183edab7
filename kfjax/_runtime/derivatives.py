"""Giving a function a derivative rule that holds under every JAX transformation."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, PyTree

from kfjax._runtime.frames import take_apart
from kfjax._runtime.loops import batch_max
from kfjax._runtime.versions import DROPS_NESTED_RULES

Result = TypeVar("Result")
Function = Callable[[Any], Result]


def frozen(tree: Result) -> Result:
    """`lax.stop_gradient`, for a pytree with any leaves. Constants stay concrete."""
    is_traced = lambda x: isinstance(x, jax.core.Tracer)
    return jax.tree.map(lambda x: lax.stop_gradient(x) if is_traced(x) else x, tree)


def _perturbed(primal: PyTree, tangent: PyTree) -> tuple[Function, dict, dict]:
    """The way back to `primal` from its leaves that have a tangent; those leaves; the tangents."""
    leaves, tree = jax.tree.flatten(primal)
    tangents = jax.tree.leaves(tangent)
    moving = {i: dot for i, dot in enumerate(tangents) if not isinstance(dot, SymbolicZero)}
    whole = lambda part: jax.tree.unflatten(tree, [part.get(i, x) for i, x in enumerate(leaves)])
    return whole, {i: leaves[i] for i in moving}, moving


def jvp_of_perturbed(function: Function[Result], primal: PyTree, tangent: PyTree) -> tuple:
    """`jax.jvp` with respect to those leaves whose tangent is not a symbolic zero."""
    whole, part, dots = _perturbed(primal, tangent)
    return jax.jvp(lambda part: function(whole(part)), (part,), (dots,))


def with_rule(value: Function[Result], change: Callable, inputs: PyTree) -> Result:
    """`value(inputs)`, whose tangent is `change(inputs, result, along)`.

    `along(f)` is the tangent of `f(inputs)`. Higher derivatives are those of `change`.
    """
    frame, arrays = take_apart(inputs)
    function = jax.custom_jvp(lambda arrays: batch_first(value(frame.filled(arrays))))

    def rule(primals: tuple, tangents: tuple) -> tuple:
        def along(f: Function) -> Any:
            return jvp_of_perturbed(lambda x: f(frame.filled(x)), primals[0], tangents[0])[1]

        result = function(*primals)
        return result, batch_first(change(frame.filled(primals[0]), result, along))

    function.defjvp(rule, symbolic_zeros=True)
    return function(arrays)


def with_derivatives_of(scanned: Function[Result], fast: Function[Result]) -> Function[Result]:
    """A function that runs `fast`, and differentiates `scanned`, which gives the same values."""
    function = jax.custom_jvp(lambda x: batch_first(fast(x)))
    rule = lambda xs, dots: jvp_of_perturbed(lambda x: batch_first(scanned(x)), xs[0], dots[0])
    function.defjvp(rule, symbolic_zeros=True)
    return function


def with_fallback(attempt: Callable, fallback: Function[Result]) -> Function[Result]:
    """A function that gives the result of `attempt` if that succeeds, and else runs `fallback`.

    `attempt(scan, x)` gives a result and its success, and with `scan` has derivatives. With a plain
    `cond`, the NaN of a failed attempt would reach the gradient.
    """

    def choose(x: PyTree, result: Result, failed: Array) -> Result:
        return batch_first(lax.cond(failed, jax.checkpoint(fallback), lambda _: result, x))

    @jax.custom_jvp
    def function(x: PyTree) -> Result:
        result, success = attempt(False, x)
        return choose(x, result, batch_max(~success))

    def rule(primals: tuple, tangents: tuple) -> tuple:
        whole, part, dots = _perturbed(primals[0], tangents[0])
        scanned = lambda part: attempt(True, whole(part))
        result, linear, success = jax.linearize(scanned, part, has_aux=True)
        failed = batch_max(~success)
        change = linear(jax.tree.map(lambda dot: jnp.where(failed, 0, dot), dots))
        return jax.jvp(lambda x, y: choose(whole(x), y, failed), (part, result), (dots, change))

    function.defjvp(rule, symbolic_zeros=True)
    return function


def nested_rule(function: Function[Result]) -> Function[Result]:
    """A function with a derivative rule, for calling from within another such rule.

    Inside a user's scan, JAX before 0.12 drops the inner rule unless a checkpoint holds it.
    Differentiating takes one checkpoint off, hence two.
    """
    for _ in range(2 * DROPS_NESTED_RULES):
        function = jax.checkpoint(function, prevent_cse=False)
    return function


def batch_first(tree: Result) -> Result:
    """The same values, which under `vmap` then have their batch axis in front.

    JAX assumes that a function and its derivative rule put that axis in the same place.
    """
    return jax.tree.map(lambda x: lax.reshape(lax.reshape(x, (1, *x.shape)), x.shape), tree)
