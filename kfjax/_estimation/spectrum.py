"""The likelihood along one variance, from one eigendecomposition.

The covariance of the data is linear in any variance `v` of the model. Take contrasts `z` of the
data that are free of the diffuse states, have unit covariance at `v = 0`, and are uncorrelated at
every `v`. Then `Var z[i] = 1 + v * eigenvalues[i]`, and a likelihood costs O(n) for any `v` and any
series with the same gaps (Crainiceanu and Ruppert, 2004). Finding the contrasts costs O(n³) once.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax._kernels.system import System


class Joint(NamedTuple):
    """The observed values as one vector: `residual = diffuse @ δ + N(0, cov)`."""

    residual: Float[np.ndarray, " n"]
    diffuse: Float[np.ndarray, "n d"]
    cov: Float[np.ndarray, "n n"]

    @staticmethod
    def of(system: System) -> "Joint":
        """The distribution under a concrete system, in float64 on the host."""
        system = jax.tree.map(lambda x: np.asarray(x, float), system)
        steps, series = system.y.shape
        timed = system.varying()
        columns, P = np.column_stack([system.diffuse, system.mean]), np.asarray(system.cov)
        crossed = np.zeros((len(P), steps * series))  # Cov(x[t], y[:t + 1])
        design, lower = [], np.zeros((steps * series,) * 2)
        for t in range(steps):
            T, Z, W, H, intercept = (
                timed[name][t] if name in timed else getattr(system, name) for name in _FIELDS
            )
            now = slice(t * series, (t + 1) * series)
            crossed[:, now] = P @ Z.T
            lower[now] = Z @ crossed
            lower[now, now] += H
            design.append(Z @ columns)
            columns, crossed, P = T @ columns, T @ crossed, T @ P @ T.T + W
            columns[:, -1] += 0 if intercept is None else intercept
        seen, stacked = system.observed.ravel() > 0, np.vstack(design)
        cov = np.tril(lower) + np.tril(lower, -1).T
        residual = np.ravel(system.y) - stacked[:, -1]
        return Joint(residual[seen], stacked[seen, :-1], cov[np.ix_(seen, seen)])


_FIELDS = ("transition", "observation", "disturbance_cov", "observation_cov", "intercept")


class Spectrum(NamedTuple):
    """The contrasts are `basis @ residual`. Rows after the first `rank` are zero.

    With that padding, models of one length share a compilation whatever their diffuse states.
    """

    basis: Float[np.ndarray, "n n"]
    eigenvalues: Float[np.ndarray, " n"]
    rank: float

    @staticmethod
    def of(diffuse: np.ndarray, cov: np.ndarray, growth: np.ndarray) -> "Spectrum":
        """For data with the covariance `cov + v * growth`, and any mean of `diffuse @ δ`."""
        from scipy import linalg  # Here, because loading it is slow.

        sizes = np.linalg.norm(diffuse, axis=0)
        contrasts = linalg.null_space((diffuse / np.where(sizes > 0, sizes, 1)).T, rcond=1e-10)
        pair = (contrasts.T @ matrix @ contrasts for matrix in (growth, cov))
        eigenvalues, vectors = linalg.eigh(*pair)
        extra = len(cov) - len(eigenvalues)
        return Spectrum(
            np.pad((contrasts @ vectors).T, ((0, extra), (0, 0))),
            np.pad(np.maximum(eigenvalues, 0), (0, extra)),
            float(len(eigenvalues)),
        )

    def grid(self, points: int) -> Float[np.ndarray, " points"]:
        """From zero to a variance that swamps all else, evenly in `log(1 + v * largest)`.

        On that scale the likelihood is close to a parabola, for small variances and for large.
        """
        largest = self.eigenvalues.max()
        typical = np.median(self.eigenvalues[self.eigenvalues > 1e-12 * largest])
        return np.expm1(np.linspace(0, np.log1p(100 * largest / typical), points)) / largest

    def log_likelihood_and_factor(
        self, z: Float[Array | np.ndarray, "*series n"], v: ArrayLike, free_scale: bool = True
    ) -> tuple[Any, Any]:
        """The log-likelihood up to a constant, and the common factor σ² at which it holds.

        That factor takes its best value if the scale is free, and is otherwise 1.
        """
        xp, variances = z.__array_namespace__(), 1 + v * self.eigenvalues
        squares = z**2 @ (1 / variances)
        factor = squares / self.rank if free_scale else xp.ones_like(squares)
        log_det = xp.log(variances).sum() + self.rank * xp.log(factor)
        return -(log_det + squares / factor) / 2, factor

    def estimate(self, z: Float[Array, " n"], grid: Float[Array, " points"]) -> Float[Array, ""]:
        """The maximum-likelihood `v` with a free scale, between zero and the end of the grid.

        The best grid point picks the peak, and Newton's method climbs it.
        """

        def log_likelihood(v: Array) -> Array:
            return self.log_likelihood_and_factor(z, v)[0]

        best = jnp.argmax(jax.vmap(log_likelihood)(grid))
        low, high = grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, len(grid) - 1)]

        def climb(_: int, v: Array) -> Array:
            slope, curvature = jax.jvp(jax.grad(log_likelihood), (v,), (jnp.ones_like(v),))
            step = jnp.where(curvature < 0, -slope / curvature, jnp.sign(slope) * (high - low))
            return jnp.clip(v + step, low, high)

        return jax.lax.fori_loop(0, 4, climb, grid[best])
