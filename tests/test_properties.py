"""Seeded random models of each kind: the dense oracle, a change of units, and gaps."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kfjax as kf
from tests.oracle import Oracle, close

STEPS, SEEDS = 30, range(4)


def covariance(random, unit, rank=2):
    factor = unit * random.normal(size=(2, rank))
    return factor @ factor.T


# Each is made of random numbers, for data in this unit, and comes with its linear Gaussian twin.
def correlated(random, unit):
    trend = kf.LocalLevel(covariance(random, unit, rank=1), series=2, rank=1)
    season = kf.Seasonal(3, covariance(random, unit), series=2)
    return (trend + season + kf.Noise(covariance(random, unit), series=2),) * 2


def factors(random, unit):
    model = kf.DynamicFactor(
        7,
        idiosyncratic="ar1",
        quarterly=[6],
        loadings=unit * random.normal(size=(7, 1)),
        ar=random.uniform(-0.8, 0.8, (1, 1, 1)),
        variance=unit**2 * random.uniform(0.2, 2, 7),
        persistence=random.uniform(-0.8, 0.8, 7),
    )
    return model, model


def chosen_lags(random, unit):
    ar, ma = random.uniform(-0.45, 0.45, (2, 2))
    errors = kf.ARIMA(([1, 3], 1, [2, 4]), ar=ar, ma=ma, variance=unit**2, mean=unit * ar[0])
    x, weights = random.normal(size=(STEPS, 2)), unit * random.normal(size=2)
    return (errors + kf.Regression(x, diffuse=False, weights=weights),) * 2


def canonical(random, unit):
    ma, seasonal_ma = random.uniform(-0.8, -0.2, 2)
    model = kf.ARIMA((0, 1, 1), (0, 1, 1, 4), ma=ma, seasonal_ma=seasonal_ma, variance=unit**2)
    return model.decompose(), model


def structural(random, unit):
    level, season, noise = unit**2 * random.uniform(0.1, 1, 3)
    return (kf.LocalLevel(level) + kf.Seasonal(12, season) + kf.Noise(noise),) * 2


def continuous(random, unit):
    drift = random.normal(size=(2, 2)) - 2 * np.eye(2)
    T, Q = kf.discretize(drift, covariance(random, unit), random.exponential(size=STEPS))
    start = kf.Known(unit * random.normal(size=2), covariance(random, unit))
    return (kf.StateSpace(T, np.eye(1, 2), Q, [[unit**2]], start),) * 2


class Linear(eqx.Module):
    matrix: jax.Array

    def __call__(self, x, t):
        return self.matrix @ x


def nonlinear(random, unit):
    T, Z = random.normal(size=(2, 2, 2)) / 2
    Q, H, P = (covariance(random, unit) for _ in range(3))
    start = kf.Known(unit * random.normal(size=2), P)
    functions = Linear(jnp.asarray(T)), Linear(jnp.asarray(Z))
    return kf.NonlinearStateSpace(*functions, Q, H, start), kf.StateSpace(T, Z, Q, H, start)


class Normal(kf.Family):
    variance: jax.Array = kf.parameter(kf.Variance())
    log_concave = True

    def log_density(self, y, signal):
        return jax.scipy.stats.norm.logpdf(y, signal, self.variance**0.5)


def family(random, unit):
    trend, sd = kf.SmoothTrend(unit**2 * random.uniform(0.01, 1)), unit * random.uniform(0.5, 2)
    return trend + Normal(sd**2), trend + kf.Noise(sd**2)


def data(seed, series, steps=STEPS):
    random = np.random.default_rng([seed, 1])
    y = random.normal(size=(steps, series))
    return np.where(random.random(y.shape) < 0.2, np.nan, y)


CASES = [
    *((x, kf.Covariance()) for x in (correlated, factors, chosen_lags, canonical, continuous)),
    (structural, kf.Chandrasekhar(gaps=1)),
    (nonlinear, kf.Extended()),
    (nonlinear, kf.Unscented()),
    (family, kf.Covariance()),
    (family, kf.ImportanceSampling(jax.random.key(0), 4)),
]


@pytest.mark.parametrize(
    ("make", "method"), CASES, ids=[f"{x.__name__}-{type(m).__name__}" for x, m in CASES]
)
def test_dense_algebra_in_any_unit_with_gaps(make, method):
    for seed in SEEDS:
        twin = make(np.random.default_rng(seed), 1.0)[1]
        y = data(seed % 2, twin.state_space().observation.shape[-2])
        if make is structural:  # One gap, which the recursions have room for.
            y = np.nan_to_num(data(seed, 1, 60))
            y[40 + seed : 45] = np.nan
        oracle = Oracle(twin, y)
        signal = oracle.each(oracle.observations - oracle.v)[0]
        for unit in 1.0, 1e-5, 1e6:
            model = make(np.random.default_rng(seed), unit)[0]
            shift = (np.isfinite(y).sum() - oracle.flat) * np.log(unit)
            found = kf.log_likelihood(model, unit * y, method=method)
            close(found + shift, oracle.log_likelihood(), 1e-7)
            smoothed = kf.smooth(model, unit * y, method=method)
            if make is canonical:  # Its parts and their noise add up to the series.
                mean = smoothed.component().mean + smoothed.disturbances().observation_mean[:, 0]
                close(mean / unit, signal[:, 0], 1e-6)
            elif make is factors:  # These have no unit.
                close(smoothed.component().mean / unit, signal, 1e-6)
            else:
                close(smoothed.mean / unit, oracle.each(oracle.x)[0], 1e-6)


# For data in another unit: the family, the factor on `y`, and that on the signal's scale.
FAMILIES = {
    "poisson": lambda unit: (kf.Poisson(np.full(STEPS, unit)), 1, 1),
    "negative binomial": lambda unit: (kf.NegativeBinomial(3.0, np.full(STEPS, unit)), 1, 1),
    "gamma": lambda unit: (kf.Gamma(4.0), unit, 1),
    "student": lambda unit: (kf.StudentT(5.0, 2 * unit), unit, unit),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_in_any_unit_ignores_what_is_not_observed(name):
    for seed in SEEDS:
        y = np.round(3 * np.exp(data(seed, 1)[:, 0] / 2)) + 1
        seen, found = np.isfinite(y), []
        for unit, hidden in (1.0, 1), (1e-4, 7), (1e5, 900):
            own, factor, scale = FAMILIES[name](unit)
            model, filled = kf.LocalLevel(0.1 * scale**2) + own, factor * np.where(seen, y, hidden)
            value = jax.jit(kf.log_likelihood)(model, filled, observed=seen)
            found.append(value + seen.sum() * np.log(factor) - np.log(scale))
        close(found[1:], [found[0]] * 2, 1e-7)
