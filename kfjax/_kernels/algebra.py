"""Small dense algebra for use inside loops."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from kfjax._runtime.fusion import once
from kfjax._runtime.products import diagonal, matmul

_UNROLLED_PIVOTS = 4


def epsilon(like: Array) -> float:
    """The spacing of numbers near one in the dtype of `like`."""
    return float(jnp.finfo(like.dtype).eps)


def symmetric(a: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """The symmetric part of a matrix."""
    return a if a.shape[-1] == 1 else (a + a.mT) / 2


def safe_sqrt(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The square root, with value and derivative zero where `x <= 0`."""
    zero = x <= 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, x)))


def or_one(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`x` where it is positive and otherwise 1, so that it can be divided by."""
    return jnp.where(x > 0, x, 1)


def masked_rsqrt(x: Float[Array, "*shape"], keep: Bool[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`1 / sqrt(x)` where `keep`, and zero, with a zero derivative, elsewhere."""
    return jnp.where(keep, 1 / jnp.sqrt(jnp.where(keep, x, 1)), 0)


class Elimination(NamedTuple):
    """`unit @ cov @ unit.T` is diagonal, with `pivots` on the diagonal.

    Row i of `unit` takes from variable i what the earlier kept variables predict of it, and
    its pivot is the variance that remains.
    """

    unit: Float[Array, "p p"]
    pivots: Float[Array, " p"]
    kept: Bool[Array, " p"]

    @property
    def whitener(self) -> Float[Array, "p p"]:
        """The inverse Cholesky factor of the kept variables, with zeros for the others."""
        return self.unit * masked_rsqrt(self.pivots, self.kept)[:, None]


def eliminate(
    cov: Float[Array, "p p"], floor: Float[Array, " p"], active: Bool[Array, " p"]
) -> Elimination:
    """Condition each variable on the earlier ones.

    A variable is passed over if it is not `active`, or if its pivot is at most its `floor`, which
    means that the earlier ones determine it. One mechanism thus serves gaps and singularity.
    """
    size = len(cov)
    rows = _clear(jnp.hstack([cov, np.eye(size, dtype=cov.dtype)]), floor, active)
    left = diagonal(rows[:, :size])
    return Elimination(rows[:, size:], left, active & ~(left <= floor))


def pivots(cov: Float[Array, "p p"]) -> Float[Array, " p"]:
    """The variance of each variable given the earlier ones. None is negative in a covariance."""
    return diagonal(_clear(cov, jnp.zeros(len(cov), cov.dtype), jnp.ones(len(cov), bool)))


def _clear(rows: Float[Array, "p c"], floor: Array, active: Array) -> Float[Array, "p c"]:
    index = jnp.arange(len(rows))

    def clear_below(i: int | Array, rows: Array) -> Array:
        pivot = rows[i, i]
        keep = active[i] & ~(pivot <= floor[i])
        ratios = jnp.where(keep & (index > i), rows[:, i] / jnp.where(keep, pivot, 1), 0)
        # With these two found first, a loop can change the rows in place.
        ratios, row = (ratios, rows[i]) if isinstance(i, int) else once((ratios, rows[i]))
        return rows - ratios[:, None] * row[None]

    if len(rows) > _UNROLLED_PIVOTS:
        return lax.fori_loop(0, len(rows) - 1, clear_below, rows)
    kept = once if len(rows) > 3 else lambda x: x  # Each reader would repeat all the rounds.
    floor, active = kept((floor, active))
    for i in range(len(rows) - 1):
        rows = clear_below(i, rows)
    return kept(rows)


def rounding_floor(magnitude: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The size below which a difference of numbers of this magnitude is rounding error."""
    return 16 * epsilon(magnitude) * magnitude


def cholesky(cov: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A lower triangular `L` with `L @ L.T == cov`. A singular `cov` gives zero columns."""
    everything = jnp.ones(cov.shape[0], bool)
    whitener = eliminate(cov, rounding_floor(diagonal(cov)), everything).whitener
    return jnp.tril(matmul(cov, whitener.T))
