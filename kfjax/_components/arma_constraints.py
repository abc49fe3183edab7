"""Constraints for the parameters of ARMA models, and of users' own."""

import dataclasses
import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax._components import partial_correlations as partial
from kfjax._components.polynomials import largest_inverse_root
from kfjax._core.arrays import check_covariance, check_finite, check_shape
from kfjax._core.constraints import Constraint, Periodic
from kfjax._kernels.algebra import cholesky, symmetric
from kfjax._runtime.products import diagonal, matmul


@dataclasses.dataclass(frozen=True)
class _Polynomial(Periodic):
    """Coefficients of shape `(lags,)`, or `(lags, n, n)` for several series.

    For one series the partial autocorrelations are `sin(free)`, so that the likelihood curves alike
    everywhere. For several, `scale` is a lower triangular factor of a typical noise covariance.
    """

    sign: ClassVar[int]  # what turns the coefficients into those of an autoregression
    limit: ClassVar[float]  # how near the unit circle a search may start

    def from_free(self, free: Array, scale: Array) -> Array:
        if free.ndim == 1:
            return self.sign * partial.from_partials(jnp.sin(free))
        whitened = self.sign * partial.from_stretched(free)
        return _similar(whitened, scale, partial.invert_lower(scale))

    def to_free(self, value: Array, scale: Array) -> Array:
        if value.ndim == 1:
            return jnp.arcsin(partial.to_partials(self.sign * value, self.limit))
        whitened = _similar(value, partial.invert_lower(scale), scale)
        return partial.to_stretched(self.sign * whitened, self.limit)

    def scale(self, start: Array, guess: Array) -> Array:
        return jnp.eye(start.shape[-1] if start.ndim == 3 else 1, dtype=start.dtype)

    def one_to_one(self) -> Constraint:
        return _OneToOnePolynomial(self.sign)

    def check(self, name: str, value: np.ndarray) -> None:
        if value.ndim != 1 and (value.ndim != 3 or value.shape[1] != value.shape[2]):
            raise ValueError(
                f"{name} has shape {value.shape}, but needs shape (lags,) or (lags, n, n)."
            )
        check_finite(name, value)


@dataclasses.dataclass(frozen=True)
class _OneToOnePolynomial(_Polynomial):
    """Each partial autocorrelation is `free / sqrt(1 + free²)`, as those of several series are."""

    sign: int  # type: ignore[misc]
    limit: ClassVar[float] = 1

    def from_free(self, free: Array, scale: Array) -> Array:
        return super().from_free(jnp.arctan(free) if free.ndim == 1 else free, scale)

    def to_free(self, value: Array, scale: Array) -> Array:
        if value.ndim > 1:
            return super().to_free(value, scale)
        limit = 1 - float(jnp.finfo(value.dtype).eps) ** (2 / 3)
        return jnp.tan(jnp.arcsin(partial.to_partials(self.sign * value, limit)))

    def own_scale(self, value: Array, scale: Array | None) -> Array:
        return self.scale(value, value) if scale is None else scale


@dataclasses.dataclass(frozen=True)
class StationaryPolynomial(_Polynomial):
    """Coefficients for which `I - ar[0] B - ar[1] B² - ...` has all roots outside the unit circle.

    The shape is `(lags,)`, or `(lags, series, series)`. If the series differ much in size, let the
    model's `scales(y)` give it the Cholesky factor of a rough noise covariance.
    """

    sign: ClassVar[int] = 1
    limit: ClassVar[float] = 0.995

    def check(self, name: str, value: np.ndarray) -> None:
        super().check(name, value)
        if not value.size:
            return
        radius = largest_inverse_root(value if value.ndim == 3 else value[:, None, None])
        if radius >= 1 - 16 * np.finfo(value.dtype).eps:
            raise ValueError(
                f"{name} is not stationary: its polynomial has a root of modulus {1 / radius:.6g}, "
                "and a stationary start needs all above 1. Give smaller coefficients, or take a "
                "unit root out by differencing, as d in ARIMA((p, d, q)) does."
            )


@dataclasses.dataclass(frozen=True)
class InvertiblePolynomial(_Polynomial):
    """Coefficients for which `I + ma[0] B + ma[1] B² + ...` has no root inside the unit circle.

    The shape is `(lags,)`, or `(lags, series, series)`. Only estimates are held to this, because
    any coefficients make a valid model. It picks one of the models that have the same likelihood.
    """

    sign: ClassVar[int] = -1
    limit: ClassVar[float] = 0.9

    def near_boundary(self, free: Array) -> Array:
        # Both tests find a partial autocorrelation beyond about 0.999.
        near = jnp.abs(jnp.sin(free)) > 0.999 if free.ndim == 1 else (free**2).sum((1, 2)) > 500
        return jnp.broadcast_to(near.any(), free.shape)


@dataclasses.dataclass(frozen=True)
class CovarianceMatrix(Constraint):
    """A symmetric positive semidefinite matrix. An estimate is positive definite.

    The coordinates fill a triangular factor, with logarithms on its diagonal. `scale` is such a
    factor of a typical value.
    """

    is_variance: ClassVar[bool] = True

    def from_free(self, free: Array, scale: Array) -> Array:
        size = len(scale)
        factor = jnp.zeros_like(scale).at[np.tril_indices(size)].set(free)
        factor = matmul(scale, jnp.tril(factor, -1) + jnp.diag(jnp.exp(diagonal(factor))))
        return symmetric(matmul(factor, factor.T))

    def to_free(self, value: Array, scale: Array) -> Array:
        whitener = partial.invert_lower(scale)
        factor = _regular_factor(matmul(matmul(whitener, value), whitener.T))
        logs = jnp.tril(factor, -1) + jnp.diag(jnp.log(diagonal(factor)))
        return logs[np.tril_indices(len(value))]

    def scale(self, start: Array, guess: Array) -> Array:
        if start.ndim != 2:
            raise ValueError(
                "A CovarianceMatrix parameter needs a matrix to start from. Give it one, or define "
                "start(self, y) on its model."
            )
        return _regular_factor(start)

    def one_to_one(self) -> Constraint:
        return _OneToOneCovariance()

    def near_boundary(self, free: Array) -> Array:
        rows, columns = np.tril_indices(math.isqrt(2 * len(free)))
        logs = free[np.flatnonzero(rows == columns)]
        collapsed = logs.min() - logs.max() < math.log(jnp.finfo(free.dtype).eps) / 5
        return jnp.broadcast_to(collapsed, free.shape)

    def check(self, name: str, value: np.ndarray) -> None:
        check_shape(name, value, ("series", "series"), varying=False)
        check_shape(name, value, (len(value),) * 2, "it is square", varying=False)
        check_covariance(name, value)


class _OneToOneCovariance(CovarianceMatrix):
    """A zero on the factor's diagonal has no logarithm, and becomes a rounding error."""

    def to_free(self, value: Array, scale: Array) -> Array:
        factor = matmul(partial.invert_lower(scale), cholesky(value))
        least = jnp.finfo(value.dtype).eps * jnp.where(factor.any(), jnp.abs(factor).max(), 1)
        logs = jnp.log(jnp.where(diagonal(factor) > 0, diagonal(factor), least))
        return (jnp.tril(factor, -1) + jnp.diag(logs))[np.tril_indices(len(value))]

    def own_scale(self, value: Array, scale: Array | None) -> Array:
        return jnp.eye(len(value), dtype=value.dtype) if scale is None else scale


@dataclasses.dataclass(frozen=True)
class Location(Constraint):
    """Any real number, measured from `scale[0]` in units of `scale[1]`."""

    elementwise: ClassVar[bool] = True

    def from_free(self, free: Array, scale: Array) -> Array:
        return scale[0] + scale[1] * free

    def to_free(self, value: Array, scale: Array) -> Array:
        return (value - scale[0]) / scale[1]

    def own_scale(self, value: Array, scale: Array | None) -> Array:
        return jnp.stack([0 * value, jnp.ones_like(value)]) if scale is None else scale


def _regular_factor(cov: Array) -> Array:
    """The Cholesky factor, of a slightly larger matrix if this one is singular."""
    variances = diagonal(cov)
    extra = jnp.where(variances > 0, float(jnp.finfo(cov.dtype).eps) ** 0.5 * variances, 1)
    return jnp.linalg.cholesky(cov + jnp.diag(extra))


def _similar(matrices: Array, left: Array, right: Array) -> Array:
    return jnp.einsum("ij,pjk,kl->pil", left, matrices, right, precision="highest")
