"""How often 95% limits hold the truth: `python benchmarks/coverage.py [SERIES] [DESIGN ...]`.

Trend, change to the end and increment are counted over all times, and forecasts over 12 steps.
"""

import sys
import warnings

import jax
import numpy as np

import kfjax as kf

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")

AHEAD = 12


def structural(level=None, slope=None, season=None):
    return kf.LocalLinearTrend(level, slope) + kf.Seasonal(12, season)


# The components, their true variances over that of the noise, and the number of points.
DESIGNS = {
    "Smooth trend, 1e-4": (kf.SmoothTrend, [1e-4], 102),
    "Smooth trend, 1e-2": (kf.SmoothTrend, [1e-2], 102),
    "Smooth trend, 0": (kf.SmoothTrend, [0.0], 102),
    "Local level, 0.05, 30 points": (kf.LocalLevel, [0.05], 30),
    "Local level, 0.1, 100 points": (kf.LocalLevel, [0.1], 100),
    "Linear trend and seasonal": (structural, [0.1, 1e-4, 0.01], 120),
}


def scores(result, trend, future):
    """For each quantity the share held and the mean width, and whether the change counts."""
    forecast = result.forecast(AHEAD).rename(columns=lambda name: name.removeprefix("forecast_"))
    changes = result.changes()
    pairs = [
        (result.component(), trend),
        (changes[:-1], (trend[-1] - trend)[:-1]),
        (result.increments()[1:], np.diff(trend)),
        (forecast, future),
    ]
    held = [((x["lower"] <= truth) & (truth <= x["upper"])).mean() for x, truth in pairs]
    widths = [(x["upper"] - x["lower"]).mean() for x, _ in pairs]
    return [*held, *widths, changes["p_value"].iloc[0] < 0.05]


def row(name, count):
    parts, variances, points = DESIGNS[name]
    truth, keys = parts(*variances) + kf.Noise(1.0), jax.random.split(jax.random.key(0), count)
    draws = jax.vmap(lambda key: kf.simulate(truth, key, points + AHEAD))(keys)
    found = {"full": [], "conditional": []}
    for states, y in zip(*map(np.asarray, (draws.states, draws.observations)), strict=True):
        for limits, rows in found.items():
            result = kf.analyze(y[:points, 0], parts() + kf.Noise(), limits=limits)
            rows.append(scores(result, states[:points, 0], y[points:, 0]))
    full, conditional = (np.mean(rows, axis=0) for rows in found.values())
    error = 100 * np.std(found["full"], axis=0)[:4].max() / count**0.5
    held = [
        f"{100 * a:.1f} ({100 * b:.1f})" for a, b in zip(full[:4], conditional[:4], strict=True)
    ]
    widths = " ".join(f"{ratio:.2f}" for ratio in full[4:8] / conditional[4:8])
    flat = f"{100 * full[8]:.1f} ({100 * conditional[8]:.1f})" * (not any(variances))
    return f"| {name} | {' | '.join(held)} | {error:.1f} | {widths} | {flat} |"


if __name__ == "__main__":
    count, *wanted = sys.argv[1:] or ["1000"]
    print("Percentages with full limits, and in brackets with conditional ones.\n")
    print("| Design | Trend | Change | Increment | Forecast | ± | Widths | Flat, yet significant |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name in DESIGNS:
        if any(part in name for part in wanted or [""]):
            print(row(name, int(count)), flush=True)
