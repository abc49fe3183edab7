"""Covariances given as factors, and factors of the covariances in results."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from kfjax._core.arrays import as_array, check_covariance, check_finite, check_shape, concrete
from kfjax._kernels.roots import cholesky_root, following, root_of, square
from kfjax._kernels.system import at_each_time
from kfjax._runtime.products import diagonal


class Factor(eqx.Module):
    """The covariance `matrix @ matrix.T`, for `state_cov`, `observation_cov` or `Known`.

    `SquareRoot` and `Hessenberg` compute with the matrix itself, and so keep the digits that
    squaring it would lose. To the other methods it is just the covariance.

    Args:
        matrix: Shape `(size, any)`, or `(time, size, any)`. It need not be triangular, or of full
            rank.
    """

    matrix: Float[Array, "... size _"]

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = as_array(matrix, "A factor")
        check_shape("A factor", self.matrix, ("size", "columns"))

    @property
    def cov(self) -> Float[Array, "... size size"]:
        """The covariance."""
        return at_each_time(square, self.matrix.mT)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the covariance, as are `ndim` and `dtype`."""
        return (*self.matrix.shape[:-1], self.matrix.shape[-2])

    @property
    def ndim(self) -> int:
        return self.matrix.ndim

    @property
    def dtype(self) -> np.dtype:
        return self.matrix.dtype

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, times: Any) -> "Factor":
        """The factor at some times."""
        return jax.tree.map(lambda x: x[times], self)

    def __iter__(self) -> Iterator["Factor"]:
        """JAX clamps an index, so counting up until one fails would never end."""
        return (self[time] for time in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.cov, dtype)

    def _root(self) -> Array:
        return self.matrix.mT


class FactorPlus(Factor):
    """A factor and a plain covariance, added. A sum of components keeps them apart like this."""

    plain: Float[Array, "... size size"]

    def __init__(self, matrix: Array, plain: Array) -> None:
        time = jnp.broadcast_shapes(matrix.shape[:-2], plain.shape[:-2])
        self.matrix, self.plain = (
            jnp.broadcast_to(x, time + x.shape[-2:]) for x in (matrix, plain)
        )

    @property
    def cov(self) -> Float[Array, "... size size"]:
        return at_each_time(square, self.matrix.mT) + self.plain

    def _root(self) -> Array:
        rest = at_each_time(root_of, self.plain)
        return jnp.concatenate([self.matrix.mT, rest], axis=-2)


AnyCov = Array | Factor  # a covariance, in either form


def as_any_cov(value: ArrayLike | Factor, name: str) -> AnyCov:
    """A floating-point array, unless it is a factor."""
    return value if isinstance(value, Factor) else as_array(value, name)


def check_any_cov(name: str, cov: AnyCov, chosen: np.ndarray | None = None) -> None:
    """Raise if a concrete covariance is invalid, or its block for the `chosen` variables."""
    if isinstance(cov, Factor):
        if (values := concrete(cov.matrix)) is not None:
            check_finite(f"The factor of {name}", values if chosen is None else values[chosen])
    elif (values := concrete(cov)) is not None:
        check_covariance(name, values if chosen is None else values[np.ix_(chosen, chosen)])


def as_cov(cov: AnyCov) -> Float[Array, "... n n"]:
    """The covariance as a matrix."""
    return cov.cov if isinstance(cov, Factor) else cov


def given_root(cov: AnyCov) -> Float[Array, "... _ n"] | None:
    """The kernels' form of a factor."""
    return cov._root() if isinstance(cov, Factor) else None


def lower_factor(
    cov: Float[Array, "time n n"], root: Float[Array, "time _ n"] | None, size: Float[Array, " n"]
) -> Float[Array, "time n n"]:
    """The Cholesky factors of a result's covariances: from their roots, if the method has any.

    An undetermined state gets a row of NaN. `size` is as for `following`.
    """

    def at_one_time(cov: Array, root: Array | None) -> Array:
        known = jnp.isfinite(diagonal(cov))
        cov = jnp.where(known[:, None] & known[None], cov, 0)
        root = root_of(lax.stop_gradient(cov)) if root is None else jnp.where(known[None], root, 0)
        return jnp.where(known[:, None], following(cholesky_root(root), cov, size).T, jnp.nan)

    return jax.vmap(at_one_time)(cov, root)
