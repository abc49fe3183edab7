"""Products and selections of small matrices, spelled for use inside loops.

XLA's CPU backend compiles a loop into one kernel only if its body holds no LAPACK call, no
scatter and no matrix-by-matrix product, so small problems are spelled without them.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Shaped

from kfjax._runtime.fusion import once
from kfjax._runtime.versions import FUSES_LOOPS, SPELLS_PRODUCTS

_SMALL_PRODUCT = 16**3 - 1
_WORTH_VECTORS = 48**2
_LONG_SUM, _LANES = 32, 8


def dot(a: Array | np.ndarray, b: Array) -> Array:
    """`a @ b` at full precision as one operation, which outside a loop is the quickest spelling.

    Double precision is never cut short. To insist on it costs a product with a vector its
    vectorised code, which is up to seven times as fast but takes long to compile.
    """
    pays = SPELLS_PRODUCTS and max(a.size, b.size) >= _WORTH_VECTORS
    relaxed = pays and jnp.result_type(a, b) == np.float64
    return jnp.matmul(a, b, precision=lax.Precision.DEFAULT if relaxed else lax.Precision.HIGHEST)


def matmul(a: Float[Array, "i k"], b: Float[Array, "k j"]) -> Float[Array, "i j"]:
    """`a @ b` at full precision, in the spelling that is fastest inside a loop."""
    if not SPELLS_PRODUCTS:
        return dot(a, b)
    (rows, inner), columns = a.shape, b.shape[1]
    if inner == 1:  # The derivatives of a large `a * b` are sums that XLA hands to other threads.
        return dot(a, b) if FUSES_LOOPS and rows * columns > _SMALL_PRODUCT else a * b
    if rows > 1 and _SMALL_PRODUCT < rows * inner * columns <= 2 * _SMALL_PRODUCT:
        return jnp.concatenate([matmul(half, b) for half in jnp.array_split(a, 2)])
    if rows * inner * columns > _SMALL_PRODUCT or (rows == 1 and min(inner, columns) > 8):
        return dot(a, b)
    return (a[:, :, None] * b[None]).sum(axis=1)


def cross(a: Float[Array, "k i"], b: Float[Array, "k j"]) -> Float[Array, "i j"]:
    """`a.T @ b`, which for small matrices is faster than any other product."""
    size = a.size * b.shape[1]
    if not SPELLS_PRODUCTS or 1 in (*a.shape, *b.shape) or size > 2 * _SMALL_PRODUCT:
        return matmul(a.T, b)
    if size > _SMALL_PRODUCT:
        return jnp.add(*map(cross, jnp.array_split(a, 2), jnp.array_split(b, 2)))
    return (a[:, :, None] * b[:, None]).sum(axis=0)


def column_sums(whole: Float[Array, "k j"], rows: slice = slice(None)) -> Float[Array, "1 j"]:
    """XLA would add up a long column one number at a time. These spellings use vector registers."""
    a = whole[rows]
    if not SPELLS_PRODUCTS or len(a) <= _LONG_SUM or 1 < a.shape[1] <= _LANES:
        return a.sum(axis=0, keepdims=True)
    if a.shape[1] > _LANES:
        weights = np.zeros((1, len(whole)), a.dtype)  # Zeros cost less than a copy of the rows.
        weights[:, rows] = 1
        return dot(weights, whole)
    # Additions that wait for each other are few: down a short table, and then in pairs.
    width = 2 * _LANES
    rest = len(a) % width
    lanes = a[: len(a) - rest].reshape(-1, width).sum(axis=0)
    lanes = once(lanes + a[-width:, 0] * (np.arange(width) >= width - rest).astype(a.dtype))
    while len(lanes) > 1:
        lanes = jnp.add(*jnp.split(lanes, 2))
    return lanes.reshape(1, 1)


def to_whole_vectors(columns: int) -> int:
    """How many to add, so that each row fills its vector registers. That saves up to a third."""
    return -columns % 4 if SPELLS_PRODUCTS else 0


def diagonal(a: Shaped[Array, "*batch n n"]) -> Shaped[Array, "*batch n"]:
    """The diagonal as a strided slice; `jnp.diagonal` gathers or reads the whole matrix."""
    if not SPELLS_PRODUCTS:
        return jnp.diagonal(a, axis1=-2, axis2=-1)
    size = a.shape[-1]
    flat = a.reshape(*a.shape[:-2], size * size)
    return lax.slice_in_dim(flat, 0, size * size, size + 1, axis=flat.ndim - 1)


def diagonal_matrix(x: Float[Array, " n"]) -> Float[Array, "n n"]:
    """`jnp.diag`, which is slow to trace and has XLA compute its mask."""
    return jnp.where(np.eye(len(x), dtype=bool), x[None], 0)


def beside(*blocks: Array | np.ndarray) -> Float[Array, "n c"]:
    """`jnp.hstack` of matrices, which would trace and lower a function for each of them."""
    return jnp.concatenate(blocks, axis=1)


def take(x: Float[Array, "n c"], rows: tuple[int, ...]) -> Float[Array, "v c"]:
    """`x[rows, :]` as slices, which need no gather and whose derivative needs no scatter."""
    if not SPELLS_PRODUCTS:
        return x[np.array(rows, int)]
    ranges = np.split(np.array(rows, int), np.flatnonzero(np.diff(rows) != 1) + 1)
    return jnp.concatenate([x[r[0] : r[-1] + 1] if r.size else x[:0] for r in ranges])


def submatrix(x: Float[Array, "n n"], chosen: tuple[int, ...]) -> Float[Array, "v v"]:
    """The chosen rows and columns."""
    return take(take(x, chosen).T, chosen).T
