"""Where the search for a factor model starts, and the coordinates that it moves in."""

import dataclasses
import functools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax._core.arrays import check_finite
from kfjax._core.constraints import Constraint, Interval, Periodic
from kfjax._kernels.algebra import or_one
from kfjax._runtime.products import matmul

# A quarter's growth, from that of its last month and the four before.
QUARTER = np.array([1.0, 2.0, 3.0, 2.0, 1.0])


@dataclasses.dataclass(frozen=True)
class Persistence(Periodic):
    """Between -1 and 1, as `sin(free)`, so that the likelihood curves alike everywhere."""

    elementwise: ClassVar[bool] = True

    def from_free(self, free: Array, scale: Array) -> Array:
        return jnp.sin(free)

    def to_free(self, value: Array, scale: Array) -> Array:
        return jnp.arcsin(jnp.clip(value, -0.995, 0.995))

    def one_to_one(self) -> Constraint:
        return Interval(-1, 1).one_to_one()

    def check(self, name: str, value: np.ndarray) -> None:
        if not (np.abs(value) < 1).all():
            raise ValueError(f"{name} is {value}, but must lie strictly between -1 and 1.")


@dataclasses.dataclass(frozen=True)
class Loadings(Constraint):
    """Zero outside the blocks. `scale` holds reference loadings, and a unit for each loading.

    Rotating the factors of one block among themselves leaves the likelihood as it is. So if they
    `may_rotate`, the loadings are identified: each column is held orthogonal to what each later
    column of the reference adds to those before it, and on the side of its own. Unlike zeros in
    the first rows, that favours no series.
    """

    series: int
    blocks: tuple[tuple[int, ...], ...]
    may_rotate: bool = True

    @property
    def mask(self) -> np.ndarray:
        """Which loadings may differ from zero."""
        return np.column_stack([np.isin(np.arange(self.series), x) for x in self.blocks])

    @property
    def groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The series and the factors of each distinct block, the largest first."""
        owners = lambda block: np.flatnonzero([x == block for x in self.blocks])
        distinct = sorted(dict.fromkeys(self.blocks), key=len, reverse=True)
        return [(np.array(block), owners(block)) for block in distinct]

    @property
    def _free(self) -> tuple[np.ndarray, ...]:
        free = self.mask
        for rows, factors in self.groups if self.may_rotate else ():
            free[np.ix_(rows[: len(factors)], factors)] = np.tri(len(factors), dtype=bool).T
        return np.nonzero(free)

    def _reflected(self, x: Array, scale: Array, back: bool) -> Array:
        """In the basis in which each block of the reference is triangular, or `back` from it."""
        for rows, factors in self.groups if self.may_rotate else ():
            if len(factors) > 1:
                at, normals = np.ix_(rows, factors), []
                reference, part = (scale[0] / scale[1])[at], x[at]
                for j in range(len(factors)):
                    v = jnp.where(np.arange(len(rows)) >= j, reference[:, j], 0)
                    normals.append(v.at[j].add(jnp.copysign(jnp.linalg.norm(v), v[j]))[:, None])
                    reference = _reflect(reference, normals[-1])
                x = x.at[at].set(functools.reduce(_reflect, normals[:: -1 if back else 1], part))
        return x

    def from_free(self, free: Array, scale: Array) -> Array:
        x = self._reflected(jnp.zeros_like(scale[0]).at[self._free].set(free), scale, back=True)
        opposite = ((x * scale[0] / scale[1]).sum(axis=0, keepdims=True) < 0) & self.may_rotate
        return jnp.where(opposite, -x, x) * scale[1]

    def to_free(self, value: Array, scale: Array) -> Array:
        return self._reflected(value / scale[1], scale, back=False)[self._free]

    def one_to_one(self) -> Constraint:
        return dataclasses.replace(self, may_rotate=False)

    def own_scale(self, value: Array, scale: Array | None) -> Array:
        return jnp.stack([value, jnp.ones_like(value)]) if scale is None else scale

    def check(self, name: str, value: np.ndarray) -> None:
        check_finite(name, value)
        if len(outside := np.argwhere((value != 0) & ~self.mask)):
            raise ValueError(
                f"{name}{outside[0].tolist()} is not zero, but that series is outside the block of "
                "that factor. Make it zero, or widen the block."
            )


def _reflect(x: Float[Array, "n c"], v: Float[Array, "n 1"]) -> Float[Array, "n c"]:
    return x - 2 * v * matmul(v.T, x) / or_one((v**2).sum())


def _solve(gram: Array, right: Array) -> Array:
    """With just enough of a ridge to get past a column that is empty."""
    ridge = float(jnp.finfo(gram.dtype).eps) ** 0.5 * or_one(jnp.diag(gram))
    return jnp.linalg.solve(gram + jnp.diag(ridge), right)


def _leading(x: Float[Array, "time series"], count: int) -> Float[Array, "time count"]:
    """The first principal components, from the smaller of the two Gram matrices."""
    if len(x) < x.shape[1]:
        found = jnp.linalg.eigh(matmul(x, x.T))[1][:, ::-1][:, :count]
    else:
        found = matmul(x, jnp.linalg.eigh(matmul(x.T, x))[1][:, ::-1][:, :count])
    found = jnp.pad(found, ((0, 0), (0, count - found.shape[1])))
    return found / or_one(jnp.linalg.norm(found, axis=0, keepdims=True))


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def principal_components(
    y: Float[Array, "time series"],
    pattern: Loadings,
    order: int,
    quarterly: tuple[int, ...],
    persistent: bool,
) -> dict[str, Array]:
    """Starting values by least squares on the principal components of the scaled series."""
    mask, dtype, seen = pattern.mask, y.dtype, jnp.isfinite(y)
    (series, count), weights = mask.shape, seen.astype(dtype)
    mean = lambda x: x.sum(axis=0) / or_one(weights.sum(axis=0))
    lagged = lambda x, lag: jnp.pad(x, ((lag, 0), (0, 0)))[: len(x)]
    size = jnp.sqrt(or_one(mean(jnp.where(seen, y, 0) ** 2)))
    rest = z = jnp.where(seen, y, 0) / size[None]
    f = jnp.zeros((len(y), count), dtype)
    for rows, factors in pattern.groups:
        new = _leading(rest[:, rows], len(factors))
        f, rest = f.at[:, factors].set(new), rest - weights * matmul(new, matmul(new.T, rest))

    # Give the factors shocks of unit variance, without mixing those of different blocks.
    used = seen.any(axis=1, keepdims=True).astype(dtype)
    past = lambda f: used * jnp.hstack([lagged(f, lag + 1) for lag in range(order)])
    var = lambda f: _solve(matmul(past(f).T, past(f)), matmul(past(f).T, f))
    shocks = f - matmul(past(f), var(f))
    cov = jnp.where((mask[:, None] == mask[:, :, None]).all(axis=0), matmul(shocks.T, shocks), 0)
    cov = (cov + 1e-3 * jnp.eye(count, dtype=dtype)) / or_one(used.sum())
    f = jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(cov), f.T, lower=True).T
    f = jnp.where(jnp.where(mask, matmul(z.T, f), 0).sum(axis=0, keepdims=True) < 0, -f, f)

    is_quarterly = np.isin(np.arange(series), quarterly)
    both = jnp.stack([f, sum(float(w) * lagged(f, lag) for lag, w in enumerate(QUARTER))])

    def regress(x: Array, z: Array, weights: Array, inside: ArrayLike) -> tuple[Array, Array]:
        x = jnp.where(jnp.atleast_2d(inside), x, 0) * weights[:, None]
        loadings = _solve(matmul(x.T, x), matmul(x.T, z[:, None]))
        return loadings[:, 0], z - matmul(x, loadings)[:, 0]

    read = both[1 * is_quarterly]  # by each series
    loadings, errors = jax.vmap(regress, (0, 1, 1, 0), (0, 1))(read, z, weights, mask)
    squares = mean(errors**2)
    persistence = jnp.clip(mean(errors * lagged(errors, 1)) / or_one(squares), -0.9, 0.9)
    variance = jnp.maximum(squares, 0.05) * (1 - float(persistent) * persistence**2)
    quarter_gain = np.where(is_quarterly, (QUARTER**2).sum(), 1).astype(dtype)
    return {
        "loadings": loadings * size[:, None],
        "ar": var(f).reshape(order, count, count).mT,
        "variance": variance * size**2 / quarter_gain,
        "persistence": persistence,
    }
