"""How often do the 95% limits of a trend, and of its change, hold the truth?

    python benchmarks/coverage.py [--series 2000]

The series are drawn from the model that was fitted to the De Bilt temperatures: 102 years of a
smooth trend and noise. With known variances the limits use the normal quantile, and with estimated
ones Student's t, as `kf.trend` does. Each ± is one Monte Carlo standard error.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import kfjax as kf

YEARS, NOISE = 102, 0.3458
RATIOS = {"De Bilt": 1.0011e-4, "a trend with 100 times that variance": 1.0011e-2}


def errors(key, truth):
    """In standard deviations: of the trend, its change up to the end, and its increment."""
    drawn = kf.simulate(truth, key, YEARS)
    y, trend = drawn.observations[:, 0], drawn.states[:, 0]
    fit = kf.fit(kf.SmoothTrend() + kf.Noise(), y)
    actual = (trend, trend[-1] - trend, trend - jnp.roll(trend, 1))

    def under(model):
        smoothed = kf.smooth(model, y)
        found = (
            smoothed.component("trend"),
            smoothed.changes("trend"),
            smoothed.increments("trend"),
        )
        return jnp.stack([(x.mean - true) / x.sd for x, true in zip(found, actual, strict=True)])

    models = jax.tree.map(lambda *values: jnp.stack(values), truth, fit.model)
    return jax.lax.map(under, models), fit.parameters["trend.variance"] == 0, fit.converged


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=2000)
    count = parser.parse_args().series
    jax.config.update("jax_enable_x64", True)
    quantiles = np.array([stats.norm.ppf(0.975), stats.t.ppf(0.975, YEARS - 2)])
    for name, ratio in RATIOS.items():
        truth = kf.SmoothTrend(ratio * NOISE) + kf.Noise(NOISE)
        z, at_zero, converged = kf.monte_carlo(errors, jax.random.key(0), count, args=(truth,))
        held = np.abs(z) <= quantiles[:, None, None]
        print(f"\n{name}: {count} series, {converged.sum()} fits converged, ", end="")
        print(f"{at_zero.mean():.1%} with a trend variance of zero")
        print(f"{'':36}{'known':>14}{'estimated':>14}")
        rows = {
            "trend, over all years": held[:, :, 0].mean(axis=-1),
            "trend, last year": held[:, :, 0, -1],
            "change to the end, over all years": held[:, :, 1, :-1].mean(axis=-1),
            "change from first to last year": held[:, :, 1, 0],
            "increment, over all years": held[:, :, 2, 1:].mean(axis=-1),
        }
        for label, shares in rows.items():
            pairs = zip(100 * shares.mean(0), 100 * shares.std(0) / np.sqrt(count), strict=True)
            print(f"{label:36}" + "".join(f"{mean:8.1f} ± {error:.1f}" for mean, error in pairs))


if __name__ == "__main__":
    main()
