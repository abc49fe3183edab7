"""The exact diffuse start, after de Jong (1991).

Given δ, the unknown part of the initial state, the filter is an ordinary one, and its mean is
linear in δ. So it carries `d + 1` *columns* in place of a mean: `columns @ [δ, 1]`. Its whitened
innovations are columns too, and form the rows of a least-squares problem for δ. Rank is decided
there, by orthogonalisation and in natural units, and never inside the filter.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from kfjax._kernels.algebra import epsilon, masked_rsqrt, pivots, safe_sqrt, symmetric
from kfjax._kernels.system import System
from kfjax._runtime.fusion import once, zeros
from kfjax._runtime.loops import batch_max, over_time
from kfjax._runtime.products import cross, diagonal, diagonal_matrix, matmul


class Start(NamedTuple):
    """What the filter starts from. δ is measured in `units`."""

    columns: Float[Array, "n d+1"]
    padding: Float[Array, "n d"]  # add `padding @ padding.T` to the initial covariance
    units: Float[Array, " d"]
    magnitude: Float[Array, " n"]


def begin(system: System) -> Start:
    """Choose units for δ in which one unit moves the data by about one standard deviation.

    A flat prior plus a Gaussian is still flat. So a little variance is added along δ, which changes
    no result and keeps the first steps regular when there is no observation noise.
    """
    frozen = lax.stop_gradient(system)
    disturbance = _typical(diagonal(frozen.disturbance_cov))
    variance = diagonal(frozen.cov)
    columns, padding, units = system.mean[:, None], frozen.diffuse, variance[:0]
    if system.diffuse.shape[1]:
        reach = _reach(frozen)
        noise = _typical(diagonal(frozen.observation_cov))
        noise += matmul(reach**2, (disturbance + variance)[:, None])[:, 0]
        noise = jnp.sqrt(jnp.where(noise > 0, noise, 1))
        # Outside a loop, `matmul` would compile kernels of its own for this.
        effects = (reach[:, :, None] * jnp.abs(frozen.diffuse)[None]).sum(axis=1)
        units = (noise[:, None] / effects).min(axis=0)
        seen = units < jnp.inf
        units = jnp.where(seen, units, noise.max())
        loading = frozen.diffuse * units[None]
        columns = jnp.concatenate([loading, columns], axis=1)
        padding = jnp.where(seen[None], loading * epsilon(units) ** (1 / 8), 0)
        variance += (loading**2).sum(axis=1)
    return Start(columns, padding, units, jnp.where(disturbance > 0, 0, variance))


def _typical(variances: Float[Array, "... n"]) -> Float[Array, " n"]:
    """Over time, the geometric mean of the variances that are positive."""
    if variances.ndim == 1:
        return variances
    positive = variances > 0
    count = positive.sum(axis=0, dtype=variances.dtype)
    logs = jnp.log(jnp.where(positive, variances, 1)).sum(axis=0)
    return jnp.where(count > 0, jnp.exp(logs / jnp.maximum(count, 1)), 0)


def _reach(system: System) -> Float[Array, "p n"]:
    """The largest effect of each state on each series, within n steps."""
    observation = system.observation
    T, Z = system.structure.constant, system.observation_structure.constant
    if T is not None and Z is not None:  # as for a trend and a season
        effects = itertools.accumulate([T] * (len(T) - 1), np.matmul, initial=Z)
        return jnp.asarray(np.abs(list(effects)).max(axis=0), observation.dtype)
    if observation.ndim == 3:
        high, low = observation.max(axis=0), observation.min(axis=0)
        observation = jnp.where(high >= -low, high, low)

    def look_further(t: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        effect, largest = state
        transition = system.at(jnp.minimum(t, system.steps - 1)).transition
        effect = system.structure.transpose().apply(transition.T, effect)
        return effect, jnp.maximum(largest, jnp.abs(effect))

    state = (observation.T, jnp.abs(observation.T))
    return lax.fori_loop(0, len(system.mean) - 1, look_further, state)[1].T


class Posterior(NamedTuple):
    """What the data say of δ: `[δ, 1] = mean + factor @ N(0, I) + null @ anything`."""

    mean: Float[Array, "d+1 1"]
    factor: Float[Array, "d+1 d"]
    null: Float[Array, "d+1 d"]
    known: Bool[Array, " d"]  # which columns of `factor`, and not of `null`, are in use
    root: Float[Array, "d+1 d+1"]  # a triangle with the same cross-products as the rows
    squares: Float[Array, ""]


class Solution(NamedTuple):
    """A `Posterior` in half as many arrays, for a loop to carry."""

    basis: Float[Array, "d+1 d+1"]  # the columns of `factor` or else of `null`, and then `mean`
    root: Float[Array, "d+1 d+1"]
    squares: Float[Array, ""]

    @staticmethod
    def flat(size: int, like: Array) -> "Solution":
        """Before any data, for `size` unknowns."""
        eye = jnp.asarray(np.eye(size + 1, dtype=like.dtype))
        return Solution(eye, zeros(eye.shape, eye.dtype), jnp.zeros((), eye.dtype))

    def posterior(self) -> Posterior:
        """Unpacked."""
        known, columns = diagonal(self.root)[:-1] != 0, self.basis[:, :-1]
        factor, null = jnp.where(known[None], columns, 0), jnp.where(known[None], 0, columns)
        return Posterior(self.basis[:, -1:], factor, null, known, self.root, self.squares)

    def is_vague(self) -> Bool[Array, ""]:
        """Whether it would cost digits to fold δ's variance into the state's. False for NaN."""
        is_large = jnp.abs(self.basis[:, :-1]).max() > epsilon(self.root) ** (-1 / 16)
        return (diagonal(self.root)[:-1] == 0).any() | is_large


def solve(rows: Float[Array, "m d+1"], gram: Float[Array, "d+1 d+1"] | None = None) -> Solution:
    """Minimise `|rows @ [δ, 1]|²` by modified Gram-Schmidt, passing over dependent columns.

    The column operations are repeated on an identity matrix, which so collects the solution, the
    inverse triangle and the null space.

    A `root` of deficient rank has no exact derivative. To add rows to one, also pass all their
    cross-products as `gram`: values then come from `rows`, and derivatives from `gram`.
    """
    count, width = rows.shape
    floor = epsilon(rows) ** (4 / 3) * jnp.maximum((rows**2).sum(axis=0), 1)
    if gram is not None:
        rows, gram = lax.stop_gradient(rows), gram - lax.stop_gradient(gram)

    def products(work: Array, column: Array) -> Array:
        result = matmul(jnp.where(np.arange(len(column)) < count, column, 0)[None], work)
        if gram is not None:
            result += matmul(matmul(column[None, count:], gram), work[count:])
        return result[0]

    def project_out(work: Array, j: Array) -> tuple[Array, tuple]:
        column, index = work[:, j], jnp.arange(width, dtype=j.dtype)
        dots = products(work, column)
        scale = masked_rsqrt(dots[j], ~(dots[j] <= floor[j]))
        row, column = once((jnp.where(index >= j, dots * scale, 0), column * scale))
        return work - column[:, None] * jnp.where(index > j, row, 0)[None], (row,)

    work = jnp.concatenate([rows, np.eye(width, dtype=rows.dtype)])
    work, (triangle,) = over_time(project_out, work, jnp.arange(width - 1, dtype=jnp.uint32))
    squares = products(work[:, -1:], work[:, -1])[0]
    last_row = jnp.where(np.arange(width) == width - 1, safe_sqrt(squares), 0)
    lengths = jnp.concatenate([diagonal(triangle[:, :-1]), np.ones(1, rows.dtype)])
    basis = work[count:] / jnp.where(lengths != 0, lengths, 1)[None]
    return Solution(basis, jnp.concatenate([triangle, last_row[None]]), squares)


def prior(size: int, like: Array) -> Posterior:
    """The flat prior for `size` unknowns."""
    return Solution.flat(size, like).posterior()


def log_det(posterior: Posterior, units: Float[Array, " d"]) -> Float[Array, ""]:
    """The log determinant of the information on δ, in the user's units.

    With a null space it is the pseudo-determinant, as for a prior `N(0, κI)` when κ grows.
    """

    def null_lengths() -> Array:
        null = posterior.null[:-1] * units[:, None]
        return jnp.sqrt(pivots(cross(null, null) + diagonal_matrix(known.astype(units.dtype))))

    known = posterior.known
    lengths = lax.cond(batch_max(~known.all()), null_lengths, lambda: units)
    return 2 * jnp.log(jnp.where(known, diagonal(posterior.root)[:-1], lengths) / units).sum()


def undetermined(
    columns: Float[Array, "v d+1"], size: Float[Array, " v"], posterior: Posterior
) -> Bool[Array, " v"]:
    """Which rows of `columns @ [δ, 1]` move, by more than rounding error, along the null space."""
    null = posterior.null / jnp.maximum(jnp.abs(posterior.null).max(axis=0, keepdims=True), 1)
    return jnp.abs(matmul(columns, null)).max(axis=1) > epsilon(size) ** 0.5 * size


def natural_size(columns: Float[Array, "n d+1"], variance: Float[Array, " n"]) -> Array:
    """The size of each predicted state, as the yardstick for `undetermined`."""
    size = jnp.abs(columns[:, :-1]).sum(axis=1) + jnp.sqrt(jnp.abs(variance))
    return lax.stop_gradient(size)


def integrate(
    columns: Float[Array, "v d+1"],
    cov: Float[Array, "v v"],
    size: Float[Array, " v"],
    posterior: Posterior,
) -> tuple[Float[Array, " v"], Float[Array, "v v"]]:
    """Turn moments given δ into moments given the data alone."""
    loading = matmul(columns, posterior.factor)
    cov = symmetric(cov + matmul(loading, loading.T))
    unknown = undetermined(columns, size, posterior)
    return mask_unknown(matmul(columns, posterior.mean)[:, 0], cov, unknown)


def mask_unknown(
    mean: Float[Array, "*time v"], cov: Float[Array, "*time v v"], unknown: Bool[Array, "*time v"]
) -> tuple[Float[Array, "*time v"], Float[Array, "*time v v"]]:
    """Give unknown quantities a NaN mean, an infinite variance and NaN covariances."""
    on_diagonal = jnp.broadcast_to(jnp.eye(mean.shape[-1], dtype=bool), cov.shape)
    blank = jnp.where(on_diagonal, jnp.inf, jnp.nan).astype(cov.dtype)
    touched = unknown[..., :, None] | unknown[..., None, :]
    return jnp.where(unknown, jnp.nan, mean), jnp.where(touched, blank, cov)
