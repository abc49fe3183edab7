"""A VARMA one component at a time: equations 2.18-2.24 and Remark 2 of Cipra and Motyková."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from kfjax._estimation.adaptive.information import Information
from kfjax._estimation.adaptive.lagged import Belief, LaggedEstimator, VARMAEstimate


class TriangularForm(eqx.Module):
    """The model current @ y[t] = Σ ar[i] @ y[t-1-i] + u[t] + Σ ma[j] @ u[t-1-j].

    Attributes:
        current: Lower triangular, with ones on the diagonal.
        ar: The autoregressive matrices.
        ma: The moving-average matrices.
        variances: The variances of the elements of u, which are uncorrelated.
        equation_cov: For each i, the covariance of row i of `current`, `ar` and `ma`, laid end
            to end. Different equations' estimates are uncorrelated.
    """

    current: Float[Array, "*time series series"]
    ar: Float[Array, "*time p series series"]
    ma: Float[Array, "*time q series series"]
    variances: Float[Array, "*time series"]
    equation_cov: Float[Array, "*time series width width"]


class TriangularEstimate(VARMAEstimate):
    """The ordinary coefficients, with their covariance by the delta method.

    Attributes:
        triangular: The estimates from which they were converted.
    """

    triangular: TriangularForm


class TriangularVARMA(LaggedEstimator[TriangularEstimate]):
    """A zero-mean VAR(p) or VARMA(p, q), estimated as one scalar regression for each series.

    Each series is regressed on the lags and on the current values of the series before it,
    which leaves the equations' noises uncorrelated. A missing element skips its own equation,
    and enters the others as its prediction. The arguments are those of `VARMA`, without `refined`.
    """

    def _start(self, scale: Array, prior_sd: Array) -> Belief:
        lags = sum(self.order)
        inverse_sd = self._on_regressors(scale, jnp.tile(scale, lags)) / (prior_sd * scale[:, None])
        weight = jnp.maximum(self._warm_up - self.series * lags - 1 - jnp.arange(self.series), 1)
        priors, zeros = jax.vmap(Information.prior)(inverse_sd), jnp.zeros_like(inverse_sd)
        return Belief(priors, zeros, scale**2, weight.astype(scale.dtype))

    def _learn(
        self, belief: Belief, lags: Array, y: Array, observed: Array
    ) -> tuple[Belief, Array, TriangularEstimate]:
        lags, before = lags.ravel(), belief.coefficients
        filled = _fill(before, lags, y, observed)
        x = self._on_regressors(-filled, lags)

        inverse_sd = jnp.where(observed, 1 / jnp.sqrt(belief.noise), 0)
        information = jax.vmap(Information.update)(
            belief.information, (inverse_sd[:, None] * x)[:, None], (inverse_sd * y)[:, None]
        )
        rows, equation_cov, _ = jax.vmap(Information.solve)(information)
        error, residual = (jnp.where(observed, y - (x * b).sum(axis=1), 0) for b in (before, rows))
        weight = belief.weight + observed.astype(y.dtype)
        variances = (belief.weight * belief.noise + error**2) / weight

        current, ar, ma = self._matrices(rows)
        ordinary = self._ordinary(rows)
        ordinary_ar, ordinary_ma = jnp.split(ordinary, [self.order[0]])
        slopes = jax.jacfwd(self._ordinary)(rows).reshape(-1, *rows.shape)
        inverse = _invert(current)
        estimate = TriangularEstimate(
            coefficients=ordinary.ravel(),
            coefficient_cov=jnp.einsum("aij,ijk,bik->ab", slopes, equation_cov, slopes),
            noise_cov=inverse @ jnp.diag(variances) @ inverse.T,
            innovation=y - _fill(before, lags, y, jnp.zeros_like(observed)),
            ar=ordinary_ar,
            ma=ordinary_ma,
            filled=filled,
            triangular=TriangularForm(current, ar, ma, variances, equation_cov),
        )
        return Belief(information, rows, variances, weight), residual, estimate

    def _on_regressors(self, current: Array, lags: Array) -> Float[Array, "series width"]:
        """One row for each equation: the elements of `current` before its own, then `lags`."""
        rows = jnp.tile(jnp.concatenate([current, lags]), (self.series, 1))
        return jnp.hstack([jnp.tril(rows[:, : self.series], -1), rows[:, self.series :]])

    def _matrices(self, rows: Array) -> tuple[Array, Array, Array]:
        """`current`, `ar` and `ma` from the coefficients of each equation."""
        blocks = rows.reshape(self.series, -1, self.series).swapaxes(0, 1)
        ar, ma = jnp.split(blocks[1:], [self.order[0]])
        return blocks[0] + jnp.eye(self.series, dtype=rows.dtype), ar, ma

    def _ordinary(self, rows: Array) -> Float[Array, "p+q series series"]:
        """The ordinary `ar` and `ma`, stacked, whose noise is e = current⁻¹ u."""
        current, ar, ma = self._matrices(rows)
        return _invert(current)[None] @ jnp.concatenate([ar, ma @ current[None]])


def _invert(current: Array) -> Array:
    identity = jnp.eye(len(current), dtype=current.dtype)
    return solve_triangular(current, identity, lower=True, unit_diagonal=True)


def _fill(rows: Array, lags: Array, y: Array, observed: Array) -> Array:
    """Replace each missing element, in order, by the prediction of its own equation."""
    on_current, on_lags = jnp.split(jnp.where(observed[:, None], 0, rows), [len(y)], axis=1)
    known = jnp.where(observed, y, on_lags @ lags)
    return solve_triangular(on_current, known, lower=True, unit_diagonal=True)
