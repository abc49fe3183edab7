"""A pytree as a static frame and its arrays, which is all that a compilation depends on."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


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

    def __reduce__(self) -> tuple:
        """Equinox's tree structures do not survive a pickle, but its trees do."""
        return _frame_of, (self.filled([0.0] * self.constants.count(None)),)


@functools.lru_cache(maxsize=256)
def joined(first: Frame, second: Frame) -> Frame:
    """From the frames of two tuples, that of their concatenation."""
    tree = jax.tree_util.treedef_tuple(first.tree.children() + second.tree.children())
    return Frame(tree, first.constants + second.constants)


def _frame_of(tree: Any) -> Frame:
    return take_apart(tree)[0]


@functools.cache
def _is_dynamic(kind: Any) -> bool:
    return issubclass(kind, (jax.Array, np.ndarray, np.inexact, float, jax.core.Tracer))


def is_key(x: Any) -> bool:
    """Whether it is an array of random keys."""
    return isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


def take_apart(tree: Any) -> tuple[Frame, list]:
    """The static frame of a pytree, and its arrays and floats."""
    leaves, structure = jax.tree.flatten(tree)
    constants = tuple([None if _is_dynamic(leaf.__class__) else leaf for leaf in leaves])
    arrays = [leaf for leaf, constant in zip(leaves, constants, strict=True) if constant is None]
    return Frame(structure, constants), arrays


# A frame, and for each array its shape, its dtype and whether that is weak.
Signature = tuple[Frame, tuple]


def shapes_of(arrays: list) -> tuple:
    """The second half of a signature."""
    return tuple(map(_shape_of, arrays))


def _shape_of(x: Any) -> tuple:
    if type(x) is np.ndarray:  # `jax.typeof` takes ten times as long.
        return x.shape, jax.dtypes.canonicalize_dtype(x.dtype), False
    return (kind := jax.typeof(x)).shape, kind.dtype, kind.weak_type


def placeholders(shapes: tuple) -> list:
    """Stand-ins for arrays of these `shapes_of`."""
    return [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in shapes]


def signature(*arguments: Any) -> Signature:
    """That of a call with these arguments."""
    frame, arrays = take_apart(arguments)
    return frame, shapes_of(arrays)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Bundle:
    """A pytree with some floats in one array, since each array that a call returns takes time."""

    floats: jax.Array
    others: list
    frame: Frame = dataclasses.field(metadata={"static": True})
    # For each array in the pytree, its start and end in `floats`, shape and dtype, or else `None`.
    places: tuple = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(tree: Any, dtype: Any, joining: Any) -> "Bundle":
        """Join those of its flags, and of its arrays of this dtype, that are also in `joining`."""
        frame, arrays = take_apart(tree)
        chosen = {id(x) for x in take_apart(joining)[1] if x.dtype in (dtype, bool)}
        places, end = [], 0
        for x in arrays:
            places.append((end, end := end + x.size, x.shape, x.dtype) if id(x) in chosen else None)
        floats = jnp.concatenate([x.ravel().astype(dtype) for x in arrays if id(x) in chosen])
        return Bundle(floats, [x for x in arrays if id(x) not in chosen], frame, tuple(places))

    def opened(self) -> Any:
        """The pytree. Unless they are traced, the joined arrays are NumPy arrays."""
        traced, others = isinstance(self.floats, jax.core.Tracer), iter(self.others)
        floats = self.floats if traced else np.asarray(self.floats)
        cut = lambda start, end, shape, dtype: floats[start:end].reshape(shape).astype(dtype)
        return self.frame.filled([cut(*at) if at else next(others) for at in self.places])
