"""The one update that all the adaptive estimators share.

Each is a Kalman filter whose state is a constant vector of coefficients b, seen through
equations y = x'b + noise of unit variance:

    P+ = P - P x x' P / (1 + x' P x)        b+ = b + P+ x (y - x'b)

The same step in terms of the inverse of P is a sum, P+⁻¹ = P⁻¹ + x x', and a rotation adds x to
the triangular square root of that sum. This form subtracts no covariances, so it stays accurate
on ill-conditioned regressors, and knowing nothing is simply a matrix of zeros.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float


class Solution(NamedTuple):
    """The least-squares b, its covariance P, and the sum of squared residuals."""

    coefficients: Float[Array, " size"]
    cov: Float[Array, "size size"]
    squares: Float[Array, ""]


class Information(eqx.Module):
    """What the equations so far, with rows [x', y], say about the coefficients.

    Attributes:
        root: The upper triangular square root of `gram`. Values are computed from it.
        gram: The sum of the rows' outer products. Derivatives are computed from it, because
            the root has none while the regressors are still collinear.
    """

    root: Float[Array, "size+1 size+1"]
    gram: Float[Array, "size+1 size+1"]

    @classmethod
    def prior(cls, inverse_sd: Float[Array, " size"]) -> Self:
        """Independent coefficients with mean zero. An `inverse_sd` of zero is a flat prior."""
        root = jnp.diag(jnp.pad(inverse_sd, (0, 1)))
        return cls(jax.lax.stop_gradient(root), root**2)

    def update(self, x: Float[Array, "rows size"], y: Float[Array, " rows"]) -> Self:
        """Add the equations y = x b + noise of unit variance. A row of zeros adds nothing."""
        rows = jnp.column_stack([x, y])
        root, _ = jax.lax.scan(
            lambda root, row: (_rotate_in(root, row), None), self.root, jax.lax.stop_gradient(rows)
        )
        return type(self)(root, self.gram + rows.T @ rows)

    def discount(self, factor: Float[Array, ""]) -> Self:
        """Multiply the weight of every equation so far by `factor`."""
        return type(self)(jax.lax.stop_gradient(jnp.sqrt(factor)) * self.root, factor * self.gram)

    def solve(self) -> Solution:
        """Solve the equations, holding at zero any coefficient whose regressor is redundant."""
        factor = jnp.where(_is_redundant(self.root)[None, :], 0, _inverse(self.root))
        coefficients, squares = factor @ self.root[:-1, -1], self.root[-1, -1] ** 2

        # Correct that solution, exactly, for a change in the normal equations. The change is
        # zero, so the values stay as they are, but it carries derivatives of every order.
        # A custom_jvp would not do: inside a scan, JAX 0.10 loses it in second derivatives.
        change = self.gram - jax.lax.stop_gradient(self.gram)
        stretch = jnp.eye(len(factor), dtype=factor.dtype) + factor.T @ change[:-1, :-1] @ factor
        half = solve_triangular(jnp.linalg.cholesky(stretch), factor.T, lower=True)
        cov = half.T @ half
        to_residual = jnp.pad(-coefficients, (0, 1), constant_values=1)
        imbalance = change @ to_residual
        shift = cov @ imbalance[:-1]
        squares += to_residual @ imbalance - shift @ imbalance[:-1]
        return Solution(coefficients + shift, cov, squares)

    @property
    def rank(self) -> Array:
        """The number of linearly independent equations so far."""
        return jnp.sum(~_is_redundant(self.root))

    @property
    def determined(self) -> Bool[Array, " size"]:
        """Which coefficients are the same in every least-squares solution."""
        redundant = _is_redundant(self.root)
        # The redundant columns of the inverse are the directions that no equation has seen.
        unseen = jnp.where(redundant[None, :], _inverse(self.root), 0)
        sizes = jnp.linalg.norm(self.root[:, :-1], axis=0)
        involved = jnp.abs(unseen) * sizes[:, None] > _rounding(sizes) * sizes[None, :]
        return ~redundant & ~involved.any(axis=1)


def _rounding(like: Array) -> float:
    """The fraction of a regressor's size below which a remainder is taken for rounding error."""
    return float(jnp.finfo(like.dtype).eps) ** 0.75


def _rotate_in(root: Array, row: Array) -> Array:
    """Fold a row into a triangular root, with one Givens rotation for each column."""
    noise = _rounding(row) * jnp.hypot(jnp.linalg.norm(root, axis=0), row)
    columns = jnp.arange(len(row))

    def rotate(row: Array, j_and_upper: tuple[Array, Array]) -> tuple[Array, Array]:
        j, upper = j_and_upper
        pivot = upper[j]
        # Rounding error must not pass for a new direction in the regressors.
        entry = jnp.where((pivot == 0) & (jnp.abs(row[j]) < noise[j]), 0, row[j])
        length = jnp.hypot(pivot, entry)
        cos = jnp.where(length == 0, 1, pivot / length)
        sin = jnp.where(length == 0, 0, entry / length)
        return jnp.where(columns > j, cos * row - sin * upper, 0), cos * upper + sin * row

    return jax.lax.scan(rotate, row, (columns, root))[1]


def _is_redundant(root: Array) -> Array:
    """Which regressors have so far been a combination of those before them."""
    return jnp.diag(root)[:-1] == 0


def _inverse(root: Array) -> Array:
    """The inverse of the regressors' part of the root, with ones in place of zero pivots."""
    identity = jnp.eye(len(root) - 1, dtype=root.dtype)
    regular = root[:-1, :-1] + jnp.diag(_is_redundant(root).astype(root.dtype))
    return solve_triangular(regular, identity)
