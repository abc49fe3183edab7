"""The wait for an answer from a new process: `python -m benchmarks.waiting [ROUNDS]`.

kfjax and statsmodels take turns. Python keeps its bytecode, as it does for any installed package.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import kfjax as kf
from tests.trendspotter import write_inputs

SERIES = """
import numpy as np
def series(steps, period=12, seed=0):
    draws = np.random.default_rng(seed).normal(size=(3, steps))
    return (draws[0] / 2).cumsum() + 3 * np.resize(draws[1][:period], steps) + draws[2]
"""
OURS = f"""{SERIES}
import jax
jax.config.update("jax_enable_x64", True)
import kfjax as kf
def structural(period, v=None):
    return kf.LocalLinearTrend(v, v) + kf.Seasonal(period, v) + kf.Noise(v)
"""
THEIR_FIT = f"""{SERIES}
import statsmodels.api as sm
sm.tsa.UnobservedComponents(series(240), "lltrend", seasonal=12, use_exact_diffuse=True).fit(disp=0)
"""
THEIR_TREND = """
import pandas as pd, statsmodels.api as sm
y = pd.read_csv("de-bilt.csv", index_col=0).iloc[:, 0].to_numpy()
result = sm.tsa.UnobservedComponents(y, "smooth trend", use_exact_diffuse=True).fit(disp=0)
print(result.summary())
result.plot_components().savefig("components.png")
result.plot_diagnostics().savefig("diagnostics.png")
"""
ANALYZE = """
import kfjax as kf
print(kf.analyze(kf.read_example("air-passengers"), kf.ARIMA((0, 1, 1), (0, 1, 1, 12)), log=True))
"""
TREND = ["-m", "kfjax", "trend", "--example", "de-bilt", "--out", "out"]
ADJUST = ["-m", "kfjax", "adjust", "--example", "air-passengers", "--out", "out"]
# Python's arguments, whether the cache starts empty, and the script to compare with.
ROWS = {
    "`kfjax trend --example de-bilt --out DIR`, empty cache": (TREND, True, THEIR_TREND),
    "The same, run again": (TREND, False, THEIR_TREND),
    "`kfjax --help`": (["-m", "kfjax", "--help"], False, THEIR_TREND),
    "Import, and `kf.fit` a trend and monthly seasonal": (
        ["-c", OURS + "kf.fit(structural(12), series(240))"],
        True,
        THEIR_FIT,
    ),
    "Import, and print `kf.analyze` of the airline model, empty cache": (
        ["-c", ANALYZE],
        True,
        None,
    ),
    "That, run again": (["-c", ANALYZE], False, None),
    "`kfjax adjust --example air-passengers --out DIR`, empty cache": (ADJUST, True, None),
    "This too, run again": (ADJUST, False, None),
    "`kfjax trendspotter` on De Bilt, empty cache": (["-m", "kfjax", "trendspotter"], True, None),
}


def seconds(arguments, folder=None, cache=None, **options):
    unwanted = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
    environment = {k: v for k, v in os.environ.items() if k not in unwanted}
    environment |= {"XDG_CACHE_HOME": cache} if cache else {}
    began, command = time.perf_counter(), [sys.executable, "-W", "ignore", *arguments]
    subprocess.run(command, check=True, env=environment, cwd=folder, **options)
    return time.perf_counter() - began


def one_round(folder):
    """Only kfjax's cache is emptied, and not matplotlib's list of fonts."""
    os.environ["MPLCONFIGDIR"] = folder
    for arguments, is_empty, peer in ROWS.values():
        if is_empty:
            cache = tempfile.mkdtemp(dir=folder)
        run = lambda x, cache=cache: seconds(x, folder, cache, stdout=subprocess.DEVNULL)
        yield run(arguments), peer and run(["-c", peer])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        kf.read_example("de-bilt").to_csv(f"{folder}/de-bilt.csv")
        write_inputs(Path(folder))
        rounds = [list(one_round(folder)) for _ in range(int(sys.argv[1]) if sys.argv[1:] else 5)]
    print("| From a new process | Seconds | statsmodels | Ratio |\n|---|--:|--:|--:|")
    for title, pairs in zip(ROWS, zip(*rounds, strict=True), strict=True):
        ours, theirs = (x[0] and statistics.median(x) for x in zip(*pairs, strict=True))
        beside = f"{theirs:.1f} | {ours / theirs:.2f}" if theirs else " | "
        print(f"| {title} | {ours:.1f} | {beside} |")
