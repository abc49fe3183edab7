"""Giving a function a derivative rule that holds under every JAX transformation."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, PyTree

from kfjax._runtime.versions import DROPS_NESTED_RULES

Result = TypeVar("Result")
Function = Callable[[Any], Result]


def jvp_of_perturbed(function: Function[Result], primal: PyTree, tangent: PyTree) -> tuple:
    """`jax.jvp` with respect to those leaves whose tangent is not a symbolic zero."""
    leaves, tree = jax.tree.flatten(primal)
    tangents = jax.tree.leaves(tangent)
    moving = {i: dot for i, dot in enumerate(tangents) if not isinstance(dot, SymbolicZero)}

    def restricted(changed: dict[int, Array]) -> Result:
        return function(jax.tree.unflatten(tree, [changed.get(i, x) for i, x in enumerate(leaves)]))

    return jax.jvp(restricted, ({i: leaves[i] for i in moving},), (moving,))


def with_derivatives_of(scanned: Function[Result], fast: Function[Result]) -> Function[Result]:
    """A function that runs `fast`, and differentiates `scanned`, which gives the same values."""
    function = jax.custom_jvp(lambda x: batch_first(fast(x)))
    rule = lambda xs, dots: jvp_of_perturbed(lambda x: batch_first(scanned(x)), xs[0], dots[0])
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
