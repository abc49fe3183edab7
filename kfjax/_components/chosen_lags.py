"""Polynomials with gaps or fixed coefficients, which partial autocorrelations cannot describe."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._components.arma_constraints import StationaryPolynomial
from kfjax._components.polynomials import at_lags, companion, largest_inverse_root
from kfjax._core.arrays import check_finite
from kfjax._core.constraints import Constraint


@dataclasses.dataclass(frozen=True)
class ChosenLags(Constraint):
    """The coefficients at these lags of a stationary (`sign` 1) or invertible (-1) polynomial.

    Multiplying the coefficient at each lag k by `c^k` multiplies all inverse roots by c, and keeps
    the gaps. So coordinates whose largest inverse root lies outside the unit circle are reflected
    back in: its log radius r becomes `-|r|`. The kink at zero is rounded off by a parabola, which
    lets a search converge on the circle.
    """

    lags: tuple[int, ...]
    sign: int

    def from_free(self, free: Array, scale: Array) -> Array:
        r, width = self._log_radius(free), self._rounding_width
        depth = jnp.where(abs(r) < width, r**2 / (2 * width), abs(r) - width / 2)
        return self._with_roots_scaled(free, -depth - r)

    def to_free(self, value: Array, scale: Array) -> Array:
        log_radius, width = self._log_radius(value), self._rounding_width
        depth = jnp.maximum(abs(log_radius), width / 200)  # A search could not leave the circle.
        inside = jnp.where(depth < width / 2, jnp.sqrt(2 * width * depth), depth + width / 2)
        return self._with_roots_scaled(value, -inside - log_radius)

    def one_to_one(self) -> Constraint:
        return _OneToOneLags(self.lags, self.sign)

    def near_boundary(self, free: Array) -> Array:
        depth = -self._log_radius(self.from_free(free, free)) * self.lags[-1]
        return jnp.broadcast_to((depth < 1e-3) & (self.sign < 0), free.shape)

    def check(self, name: str, value: np.ndarray) -> None:
        check_finite(name, value)
        if self.sign > 0:
            StationaryPolynomial().check(name, at_lags(value, self.lags))

    @property
    def _rounding_width(self) -> float:
        return 0.2 / self.lags[-1]

    def _with_roots_scaled(self, value: Array, log_factor: Array) -> Array:
        """The coefficients whose inverse roots are `exp(log_factor)` times as large."""
        return value * jnp.exp(log_factor * np.array(self.lags, value.dtype))

    def _log_radius(self, value: Float[Array, " lags"]) -> Float[Array, ""]:
        """Of the largest inverse root. It is held at -1 well inside the circle."""
        ar = at_lags(self.sign * value, self.lags)
        roots = jnp.linalg.eigvals(companion(lax.stop_gradient(ar)[:, None, None], len(ar)))
        root = roots[jnp.abs(roots).argmax()]
        small = jnp.abs(root) < np.exp(-1).item()
        root, ar = jnp.where(small, 1, root), jnp.where(small, 0, self.sign * value)
        ar, lags = ar.astype(root.dtype), np.array(self.lags, root.dtype)
        # Eigenvalues have no second derivative in JAX. Newton's steps from the root supply it.
        for _ in range(2):
            terms = ar * jnp.stack([root**-lag for lag in self.lags])
            slope = (terms * lags).sum()
            simple = jnp.abs(slope) > float(jnp.finfo(value.dtype).eps) ** 0.5
            root *= 1 + jnp.where(simple, terms.sum() - 1, 0) / jnp.where(simple, slope, 1)
        return jnp.where(small, -1, jnp.log(jnp.abs(root)))


class _OneToOneLags(ChosenLags):
    """In place of the reflection, all radii beyond 1/e are shrunk to within the unit circle."""

    def from_free(self, free: Array, scale: Array) -> Array:
        log_radius = self._log_radius(free)
        return self._with_roots_scaled(free, -jnp.exp(-1 - log_radius) - log_radius)

    def to_free(self, value: Array, scale: Array) -> Array:
        log_radius = self._log_radius(value)
        depth = jnp.maximum(-log_radius, float(jnp.finfo(value.dtype).eps) ** (2 / 3))
        return self._with_roots_scaled(value, -1 - jnp.log(depth) - log_radius)


class _OneToOnePartlyFixed(ChosenLags):
    """The coordinates point from the start, which is the scale, and never reach the region's edge.

    They move no coefficient whose own coordinate is zero.
    """

    def from_free(self, free: Array, scale: Array) -> Array:
        moves = (free != 0).any()
        length = jnp.linalg.norm(jnp.where(moves, free, 1))
        radius = lambda t: self._log_radius(scale + t * jnp.where(moves, free, 1) / length)
        low, high = jnp.zeros_like(length), None
        for _ in range(6):  # Each round narrows the first crossing down, on a finer grid.
            wide = np.geomspace(1e-6, 2.0 ** (self.lags[-1] + 1), 128, dtype=free.dtype)
            grid = jnp.asarray(wide) if high is None else jnp.linspace(low, high, 65)[1:]
            first = (lax.stop_gradient(jax.vmap(radius)(grid)) >= 0).argmax()
            low, high = jnp.where(first > 0, grid[first - 1], low), grid[first]
        value, slope = jax.jvp(radius, (low,), (jnp.ones_like(low),))
        reach = low - value / jnp.where(slope > 0, slope, jnp.inf)  # Newton's step has derivatives.
        return scale + free / jnp.sqrt(1 + jnp.where(moves, length / reach, 0) ** 2)

    def to_free(self, value: Array, scale: Array) -> Array:
        return value - scale

    def own_scale(self, value: Array, scale: Array | None) -> Array:
        return value


@dataclasses.dataclass(frozen=True)
class PartlyFixedLags(ChosenLags):
    """A reflection would move the fixed coefficients.

    So outside the region the map gives NaN, and the search steps back.
    """

    elementwise = True

    def from_free(self, free: Array, scale: Array) -> Array:
        return jnp.where(self._log_radius(lax.stop_gradient(free)) < 0, free, jnp.nan)

    def to_free(self, value: Array, scale: Array) -> Array:
        return value

    def one_to_one(self) -> Constraint:
        return _OneToOnePartlyFixed(self.lags, self.sign)

    def check(self, name: str, value: np.ndarray) -> None:
        check_finite(name, value)
        if largest_inverse_root(at_lags(self.sign * value, self.lags)[:, None, None]) >= 1:
            raise ValueError(
                f"{name} starts at {value}, which is not "
                f"{'stationary' if self.sign > 0 else 'invertible'}. Beside fixed coefficients, "
                "give the others starting values that put all roots outside the unit circle."
            )
