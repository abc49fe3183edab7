"""The marginal likelihood, and what `compare` makes of it."""

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.linalg
from scipy import stats

import kfjax as kf
from tests.labelled.test_analyze import LEVEL, NILE, analyze
from tests.oracle import close


class Magnified(eqx.Module):
    """A local level and noise, whose state is the level over the square root of its variance."""

    variance: jax.Array = kf.parameter(kf.Variance())
    noise: jax.Array = kf.parameter(kf.Variance())

    def state_space(self):
        loading = [[self.variance**0.5]]
        return kf.StateSpace([[1.0]], loading, [[1.0]], [[self.noise]], kf.Diffuse())


def test_the_marginal_likelihood_ignores_the_scale_of_the_states():
    for size in 1.0, 10.0:
        model = kf.StateSpace([[1.0]], [[size]], [[1469.1 / size**2]], [[15099.0]], kf.Diffuse())
        assert round(float(kf.log_likelihood(model, NILE, marginal=True)), 5) == -630.24304


def test_it_is_the_density_of_orthonormal_contrasts():
    """With gaps, a stationary part, and two weights that the data cannot tell apart."""
    t = np.arange(20.0)
    x, y = np.column_stack([t, 3 * t]), np.where(t % 7 == 2, np.nan, np.sin(t))
    model = kf.LocalLevel(0.2) + kf.Regression(x) + kf.ARIMA((1, 0, 0), ar=0.5, variance=0.75)
    seen, cov = ~np.isnan(y), 0.2 * np.minimum.outer(t, t) + scipy.linalg.toeplitz(0.5**t)
    contrasts = scipy.linalg.null_space(np.vander(t[seen], 2).T)
    density = stats.multivariate_normal(cov=contrasts.T @ cov[np.ix_(seen, seen)] @ contrasts)
    with pytest.warns(UserWarning, match="never determine"):
        close(kf.log_likelihood(model, y, marginal=True), density.logpdf(y[seen] @ contrasts))


@pytest.mark.slow
def test_compare_goes_by_the_marginal_likelihood_where_only_the_scale_differs():
    level, magnified = analyze(NILE, LEVEL), analyze(NILE, Magnified(), marginal=True)
    close(magnified.fit.parameters["variance"], level.fit.parameters["trend.variance"], 1e-4)
    table = kf.compare({"level": level, "magnified": magnified})
    close(table["log_likelihood"], [-630.24304] * 2, 1e-7)
    close(table["aic"], 4 - 2 * table["log_likelihood"])
    close(table["bic"], 2 * np.log(99) - 2 * table["log_likelihood"])
    assert table["rank"].notna().all()
    with pytest.warns(UserWarning, match="depends on the parameters.*marginal=True"):
        assert kf.compare({"a": level, "b": analyze(NILE, Magnified())})["rank"].isna().all()
    with pytest.raises(ValueError, match="cannot be combined"):
        kf.fit(LEVEL, NILE, marginal=True, tune_in=2)
