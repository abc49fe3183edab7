"""Starting values for weights that are parameters, whether the errors are stationary or not."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from kfjax._kernels.algebra import or_one
from kfjax._runtime.products import matmul


@jax.jit
def rough_weights(
    x: Float[Array, "time column"], y: Float[Array, " time"]
) -> Float[Array, "2 column"]:
    """The weights, and for each a change that matters about as much as the errors do.

    They come from the steps between neighbours, since levels give spurious weights when the errors
    wander. The levels settle only what the steps cannot, such as a line or a constant.
    """
    both = jnp.column_stack([x, y])
    seen = jnp.isfinite(both).all(axis=1)
    both, paired = jnp.where(seen[:, None], both, 0), seen[1:] & seen[:-1]
    steps, count = jnp.where(paired[:, None], both[1:] - both[:-1], 0), seen.sum(dtype=y.dtype)
    levels = _centred(both, seen)
    rows = jnp.vstack([_centred(steps, paired), levels / jnp.maximum(count, 1)])
    weights = _solve(rows[:, :-1], rows[:, -1])
    residual = jnp.append(-weights, 1)[:, None]

    # If some combination of the columns is constant, it takes the mean of what is left.
    mean = matmul(both, residual).sum() / jnp.maximum(count, 1)
    shift = mean * _solve(both[:, :-1], seen.astype(y.dtype))
    errors = _size(matmul(levels, residual))[0]
    weights += jnp.where(_size(matmul(levels[:, :-1], shift[:, None]))[0] <= errors, shift, 0)

    sizes, moves = _size(levels[:, :-1]), _size(steps[:, :-1])
    unit = errors / or_one(jnp.where(sizes > 0, sizes, _size(both[:, :-1])))
    by_steps = _size(matmul(steps, residual))[0] / or_one(moves)
    unit = jnp.where((moves > 0) & (by_steps > 0), jnp.minimum(unit, by_steps), unit)
    return jnp.stack([weights, or_one(unit)])


def _centred(rows: Float[Array, "time column"], used: Bool[Array, " time"]) -> Array:
    """Zero in the rows that are not used, and exactly zero for a constant column."""
    rows = jnp.where(used[:, None], rows - rows[used.argmax()][None], 0) if len(rows) else rows
    mean = rows.sum(axis=0, keepdims=True) / jnp.maximum(used.sum(dtype=rows.dtype), 1)
    return jnp.where(used[:, None], rows - mean, 0)


def _size(rows: Float[Array, "time column"]) -> Float[Array, " column"]:
    squares = (rows**2).sum(axis=0)
    return jnp.where(squares > 0, jnp.sqrt(or_one(squares)), 0)


def _solve(x: Float[Array, "time column"], y: Float[Array, " time"]) -> Float[Array, " column"]:
    """Least squares, with just enough of a ridge to get past collinear columns."""
    sizes = or_one(_size(x))
    x = x / sizes[None]
    ridge = 100 * float(jnp.finfo(x.dtype).eps) * jnp.eye(len(sizes), dtype=x.dtype)
    return jnp.linalg.solve(matmul(x.T, x) + ridge, matmul(x.T, y[:, None]))[:, 0] / sizes
