"""Compiling functions of models, with little overhead for each call."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import numpy as np

Result = TypeVar("Result")


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Frame:
    """A pytree without its arrays."""

    tree: Any
    constants: tuple

    def filled(self, arrays: list) -> Any:
        """The pytree, with these arrays in it."""
        found = iter(arrays)
        return self.tree.unflatten([next(found) if x is None else x for x in self.constants])


@functools.cache
def _is_dynamic(kind: Any) -> bool:
    return issubclass(kind, (jax.Array, np.ndarray, np.inexact, float, jax.core.Tracer))


def take_apart(tree: Any) -> tuple[Frame, list]:
    """The static frame of a pytree, and its arrays and floats."""
    leaves, structure = jax.tree.flatten(tree)
    constants = tuple([None if _is_dynamic(leaf.__class__) else leaf for leaf in leaves])
    arrays = [leaf for leaf, constant in zip(leaves, constants, strict=True) if constant is None]
    return Frame(structure, constants), arrays


class compiled(Generic[Result]):
    """`jax.jit`, with arrays and floats traced and all other leaves static.

    That lets a user's model hold functions and sizes. `equinox.filter_jit` does the same, but
    takes longer for each call than a likelihood does.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        def run(frame: Frame, arrays: list) -> tuple[Frame, list]:
            return take_apart(function(*frame.filled(arrays)))

        run.__name__ = function.__name__
        self._jitted = jax.jit(run, static_argnums=0)

    def __call__(self, *arguments: Any) -> Result:
        frame, arrays = self._jitted(*take_apart(arguments))
        return frame.filled(arrays)


def over_batch(function: Callable[..., Result], result: Any, depth: int, *shared: Any) -> Result:
    """Apply `function(result, *shared)` to a result that left `depth` nested `vmap`s."""

    def single(result: Any) -> Result:
        return function(result, *shared)

    for _ in range(depth):
        single = eqx.filter_vmap(single)
    return single(result)
