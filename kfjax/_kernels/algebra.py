"""Small dense algebra for use inside loops."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from kfjax._runtime.fusion import once
from kfjax._runtime.products import beside, diagonal, matmul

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

    def solve(self, b: Float[Array, "p c"]) -> Float[Array, "p c"]:
        """`cov⁻¹ b` for the kept variables. Unlike `whitener`, it waits for no square root."""
        weights = jnp.where(self.kept, 1 / jnp.where(self.kept, self.pivots, 1), 0)
        return matmul(self.unit.T, matmul(self.unit, b) * weights[:, None])


def eliminate(
    cov: Float[Array, "p p"],
    floor: Float[Array, " p"] | None = None,
    active: Bool[Array, " p"] | None = None,
) -> Elimination:
    """Condition each variable on the earlier ones.

    A variable is passed over if it is not `active`, or if its pivot is at most its `floor`, which
    means that the earlier ones determine it. One mechanism thus serves gaps and singularity.
    """
    size = len(cov)
    floor = jnp.zeros(size, cov.dtype) if floor is None else floor
    active = jnp.ones(size, bool) if active is None else active
    if size > _UNROLLED_PIVOTS:
        unit, left = _cleared_in_place(cov, floor, active)
    else:
        rows = beside(cov, np.eye(size, dtype=cov.dtype))
        kept = once if size > 3 else lambda x: x  # Each reader would repeat all the rounds.
        limits = kept((floor, active))
        for i in range(size - 1):
            rows -= _ratios(i, rows, *limits)[:, None] * rows[i][None]
        rows = kept(rows)
        unit, left = rows[:, size:], diagonal(rows[:, :size])
    return Elimination(unit, left, active & ~(left <= floor))


def pivots(cov: Float[Array, "p p"]) -> Float[Array, " p"]:
    """The variance of each variable given the earlier ones. None is negative in a covariance."""
    return eliminate(cov).pivots


def _ratios(i: int | Array, rows: Float[Array, "p c"], floor: Array, active: Array) -> Array:
    """How much of row i to take from each row, to clear the column below its pivot."""
    pivot = rows[i, i]
    keep = active[i] & ~(pivot <= floor[i])
    below = jnp.arange(len(rows), dtype=jnp.uint32) > i
    return jnp.where(keep & below, rows[:, i] / jnp.where(keep, pivot, 1), 0)


def _cleared_in_place(cov: Float[Array, "p p"], floor: Array, active: Array) -> tuple[Array, Array]:
    """`unit` and the pivots. Each column of `unit` takes the place of the one that was cleared."""

    def clear_below(i: Array, rows: Array) -> Array:
        # An unsigned index needs no code for counting from the end.
        i, index = i.astype(jnp.uint32), jnp.arange(len(cov), dtype=jnp.uint32)
        # With these two found first, the loop can change the rows in place.
        ratios, row = once((_ratios(i, rows, floor, active), jnp.where(index == i, 1, rows[i])))
        cleared = (index[:, None] > i) & (index[None] == i)
        return jnp.where(cleared, 0, rows) - ratios[:, None] * row[None]

    rows = lax.fori_loop(0, len(cov) - 1, clear_below, cov)
    return jnp.tril(rows, -1) + np.eye(len(cov), dtype=cov.dtype), diagonal(rows)


def rounding_floor(magnitude: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The size below which a difference of numbers of this magnitude is rounding error."""
    return 16 * epsilon(magnitude) * magnitude


def cholesky(cov: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A lower triangular `L` with `L @ L.T == cov`. A singular `cov` gives zero columns."""
    whitener = eliminate(cov, rounding_floor(diagonal(cov))).whitener
    return jnp.tril(matmul(cov, whitener.T))
