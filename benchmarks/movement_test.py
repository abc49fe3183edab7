"""The size and the power of the test for moving trading-day weights, at the 5% level.

python benchmarks/movement_test.py size        # 2,000 series through kf.adjust
python benchmarks/movement_test.py power       # Monsell's five moving series
python benchmarks/movement_test.py agreement   # the statistic against two full fits
"""

import argparse

import jax
import numpy as np
import pandas as pd

import kfjax as kf
from kfjax._applications.study import monsell

jax.config.update("jax_enable_x64", True)

MONTHS = pd.period_range("2010-01", periods=120, freq="M")
VARIANCE = "trading_day.variance"
MOVING = [name for name, series in monsell.SERIES.items() if len(series.knots) > 1]


def airline_logs(seed, step=0.0):
    """Ten years of an airline model with calendar effects, drawn without kfjax's filter."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(0, 0.02, len(MONTHS) + 13)
    differences = np.convolve(shocks, np.convolve([1, -0.4], [1, *[0] * 11, -0.6]), "valid")
    y = differences.reshape(-1, 12).cumsum(axis=0).ravel().cumsum()
    y += 5 + 0.004 * np.arange(len(y)) + 0.1 * np.sin(np.arange(len(y)) * np.pi / 6)
    steps = rng.normal(0, step, (len(y), 7))
    weights = (steps - steps.mean(axis=1, keepdims=True)).cumsum(axis=0)[:, :6]
    weights += [-0.005, -0.004, 0.002, 0.003, 0.004, 0.007]
    y += (kf.TradingDay(MONTHS).regressors * weights).sum(axis=1)
    for effect, size in (("lpyear", 0.03), ("easter[8]", 0.02)):
        y += size * kf.Holiday(MONTHS, effect).regressors[:, 0]
    return y


def size_trial(seed):
    """The p-value of the defaults: the choice of the log and the outlier search come first."""
    series = pd.Series(np.exp(airline_logs(seed)), MONTHS)
    # "constant" only saves the fit that would follow a rejection.
    return kf.adjust(series, trading_day="constant", seed=seed).moving_test.p_value


def power_trial(seed, name, factor):
    series = monsell.SERIES[name]
    noise = np.random.default_rng(seed).normal(0, series.noise_variance**0.5, 120)
    model = kf.TradingDay(monsell.MONTHS, moving=True, per_day=True) + kf.Noise()
    y = series.effect(factor) + noise
    return kf.variance_test(model, y, VARIANCE, jax.random.key(seed)).p_value


def agreement_trial(seed):
    """The statistic, and the exact likelihood ratio. Every other series has moving weights."""
    y = airline_logs(seed, step=0.0008 * (seed % 2))
    model = kf.ARIMA((0, 1, 1), (0, 1, 1, 12)) + kf.TradingDay(MONTHS, moving=True)
    model += kf.Holiday(MONTHS, "lpyear") + kf.Holiday(MONTHS, "easter[8]")
    test = kf.variance_test(model, y, VARIANCE, jax.random.key(seed), replications=1)
    return test.statistic, 2 * float(kf.fit(model, y).log_likelihood - test.null.log_likelihood)


def rejections(p_values, level=0.05):
    share = np.mean(np.array(p_values) <= level)
    return f"{share:.1%} ± {np.sqrt(share * (1 - share) / len(p_values)):.1%}"


def size(count=2000):
    p_values = [size_trial(seed) for seed in range(count)]
    for level in (0.01, 0.05, 0.1):
        print(f"At {level:.0%}: {rejections(p_values, level)} of {count} series")


def power(count=200):
    for name in MOVING:
        cells = (
            f"times {factor}: {rejections([power_trial(i, name, factor) for i in range(count)])}"
            for factor in (1, monsell.FACTOR)
        )
        print(name, *cells, sep="   ")


def agreement(count=100):
    scored, exact = np.array([agreement_trial(seed) for seed in range(count)]).T
    for low, high in ((-1, 5), (5, np.inf)):
        gaps = np.abs(scored - exact)[(exact > low) & (exact <= high)]
        print(
            f"Exact ratio up to {high}: {len(gaps)} series, "
            f"mean difference {gaps.mean():.2f}, largest {gaps.max():.2f}"
        )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (size, power, agreement)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()
