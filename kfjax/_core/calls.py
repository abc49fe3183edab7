"""Compiling functions of models, with little overhead for each call."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

Result = TypeVar("Result")

_DYNAMIC = (jax.Array, np.ndarray, np.inexact, float, jax.core.Tracer)


def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    """`jax.jit`, with arrays and floats traced and all other leaves static.

    That lets a user's model hold functions and sizes. `equinox.filter_jit` does the same, but
    takes longer for each call than a likelihood does.
    """

    @functools.wraps(function)
    def rebuilt(static: tuple, dynamic: list) -> Result:
        tree, constants = static
        leaves = [x if constant is None else constant for x, constant in zip(dynamic, constants, strict=True)]
        return function(*tree.unflatten(leaves))

    del rebuilt.__wrapped__
    jitted = jax.jit(rebuilt, static_argnums=0)

    @functools.wraps(function)
    def call(*arguments: Any) -> Result:
        leaves, tree = jax.tree.flatten(arguments)
        constants = tuple([None if isinstance(leaf, _DYNAMIC) else leaf for leaf in leaves])
        dynamic = [leaf if constant is None else None for leaf, constant in zip(leaves, constants, strict=True)]
        return jitted((tree, constants), dynamic)

    return call


def over_batch(function: Callable[..., Result], result: Any, depth: int, *shared: Any) -> Result:
    """Apply `function(result, *shared)` to a result that left `depth` nested `vmap`s."""

    def single(result: Any) -> Result:
        return function(result, *shared)

    for _ in range(depth):
        single = jax.vmap(single)
    return single(result)
