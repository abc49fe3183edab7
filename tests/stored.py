"""Things to store, and numbers that show whether they came back.

The files in `data/pickled` and `data/format-1` are promises, and are never made again. For a new
format, add a folder: `python -m tests.stored tests/data/format-2`. Pickles go in a folder of that
name, and were made with commit 9259aa9 and each dependency at its floor.
"""

import gzip
import json
import pickle
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import kfjax as kf

DATA = Path(__file__).parent / "data"


def things():
    """One of each kind, by name."""
    random, months = np.random.default_rng(0), pd.period_range("2001-01", periods=103, freq="M")
    x = pd.DataFrame({"x": random.normal(size=103)}, months)
    y = (20 + random.normal(size=100).cumsum() + random.normal(size=100) + 3 * x["x"][:100]).rename(
        "y"
    )
    level, ar, cov = kf.LocalLevel() + kf.Noise(), 0.5 * np.eye(2), np.eye(2) + 0.5
    panel = pd.DataFrame(random.normal(size=(40, 2)), months[:40], ["a", "b"])
    panel.iloc[-1, 1] = np.nan
    parts = [
        kf.LocalLinearTrend(0.1, kf.Fixed(0.0)), kf.SmoothTrend(0.01), kf.Seasonal(4, 0.1),
        kf.Harmonics([6, 12], 1, 0.1), kf.Cycle(9.0, 0.9, 0.1), kf.Regression(x[:100], True, 0.1),
        kf.Intervention(50), kf.TradingDay(months[:100], True, 0.1),
        kf.Holiday(months[:100], "easter[8]"),
        kf.ARIMA((1, 0, 1), ar=[0.5], ma=[0.2], variance=1.0, mean=2.0), kf.Noise(1.0),
    ]  # fmt: skip
    start = kf.Diffuse([True, False], kf.Known(np.zeros(2), kf.Factor(np.eye(2))))
    found = {
        "components": sum(parts),
        "state_space": kf.StateSpace(ar, np.ones((1, 2)), cov, [[1.0]], start),
        "fit": kf.fit(level + kf.Regression(x[:100]), y),
        "fits": kf.fit_many(level, pd.DataFrame({"y": y, "twice": 2 * y})),
        "shared_fit": kf.fit_many(level, [y, 2 * y], shared=True),
        "trend": kf.trend(y, trend="level", regressors=x, log=True, standardize="all", forecast=2),
        "adjustment": kf.adjust(kf.read_example("air-passengers")),
        "nowcast": kf.nowcast(panel, kf.VARMA(2, 1, mean=False, ar=ar, cov=cov)),
        "study": kf.study(4),
    }
    found["trend"].forecast(1)
    if hasattr(kf, "analyze"):
        days = pd.date_range("2021-03-01", periods=103, tz="Europe/Amsterdam")
        found["analysis"] = kf.analyze(y.set_axis(days[:100])[::-1], level, x.set_axis(days))
    return found


def numbers(thing):
    """Some that take each part of the thing to compute."""
    match type(thing).__name__:
        case "Sum" | "StateSpace":
            space = thing.state_space()
            found = [abs(np.asarray(x)).sum() for x in jax.tree.leaves(space)]
        case "Fit" | "Fits" | "SharedFit":
            found = [thing.log_likelihood, *thing.parameters.values(), *thing.at_boundary.values()]
        case "Analysis" | "TrendAnalysis":
            found = thing.append([20.0]).forecast(2)[["forecast", "forecast_sd", "weight_x"]].values
        case "Adjustment":
            found = [thing.adjusted.iloc[-3:], thing.weights.iloc[-1], thing.moving_test.p_value]
        case "Nowcast":
            found = thing.update("2004-05", "a", 1.0).table[["mean", "sd"]].values
        case "Study":
            found = thing.table2["emsq_mean"].iloc[:5]
    return np.concatenate([np.ravel(x) for x in found]).tolist()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir(exist_ok=True)
    for name, thing in things().items():
        if folder.name == "pickled":
            (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(thing), mtime=0))
        else:
            kf.dump(thing, folder / f"{name}.kfjax")
        expected[name] = numbers(thing)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
