"""All the equations of a VARMA at once: 2.15-2.17, Remark 1 and 2.28-2.38 of Cipra and Motyková."""

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from kfjax._estimation.adaptive.information import Information
from kfjax._estimation.adaptive.lagged import Belief, LaggedEstimator, VARMAEstimate


class VARMA(LaggedEstimator[VARMAEstimate]):
    """A zero-mean VAR(p) or VARMA(p, q), with a running estimate of its noise covariance Σ.

    Each step is a Kalman update of the coefficients b on the observed rows of y = X b + noise,
    where X holds the lags and past residuals. The new residual then joins the running mean Σ.
    A missing element is filled in from X b, so its residual is zero and Σ comes out too small.

    Attributes:
        series: The number of series.
        order: p for a VAR, or (p, q).
        refined: Make each update twice, the second time with the Σ that the first one gave.
        warm_up: How many values of each series to collect before the first update. The default
            is `series * (p + q + 1) + 1`.
        scale: The size of each series, or one number for all. Σ starts as `diag(scale ** 2)`.
            The default is the root mean square of the warm-up. That Σ counts as
            `warm_up - series² (p + q)` observations, or as `series * (p + q)` if that is none.
        prior_variance: The initial variance of each coefficient, for series divided by `scale`.
    """

    refined: bool = eqx.field(static=True, default=False, kw_only=True)

    def _start(self, scale: Array, prior_sd: Array) -> Belief:
        inverse_sd = jnp.tile(jnp.outer(1 / scale, scale).ravel(), sum(self.order)) / prior_sd
        weight = self._warm_up - len(inverse_sd)
        if weight < 1:
            # The paper starts later. Σ must outlast the first residuals, which are nearly zero
            # until there are as many observations as one equation has coefficients.
            weight = self.series * sum(self.order)
        prior, zeros = Information.prior(inverse_sd), jnp.zeros_like(inverse_sd)
        return Belief(prior, zeros, jnp.diag(scale**2), jnp.asarray(weight, scale.dtype))

    def _learn(
        self, belief: Belief, lags: Array, y: Array, observed: Array
    ) -> tuple[Belief, Array, VARMAEstimate]:
        identity = jnp.eye(self.series, dtype=y.dtype)
        x = jnp.hstack([jnp.kron(identity, lag[None, :]) for lag in lags])
        equations = jnp.where(observed[:, None], jnp.column_stack([x, y]), 0)
        weight = belief.weight + observed.any().astype(y.dtype)

        noise_cov = belief.noise
        for _ in range(2 if self.refined else 1):
            # Missing rows become equations 0 = 0, with noise unrelated to the others'.
            seen_cov = jnp.where(observed[:, None] & observed[None, :], noise_cov, identity)
            white = solve_triangular(jnp.linalg.cholesky(seen_cov), equations, lower=True)
            information = belief.information.update(white[:, :-1], white[:, -1])
            coefficients, cov, _ = information.solve()
            residual = jnp.where(observed, y - x @ coefficients, 0)
            noise_cov = (belief.weight * belief.noise + jnp.outer(residual, residual)) / weight

        ar, ma = jnp.split(coefficients.reshape(-1, self.series, self.series), [self.order[0]])
        estimate = VARMAEstimate(
            coefficients=coefficients,
            coefficient_cov=cov,
            noise_cov=noise_cov,
            innovation=y - x @ belief.coefficients,
            ar=ar,
            ma=ma,
            filled=jnp.where(observed, y, x @ coefficients),
        )
        return Belief(information, coefficients, noise_cov, weight), residual, estimate
