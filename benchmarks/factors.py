"""Fit dynamic factor models beside statsmodels' `DynamicFactorMQ`, and to ever more series.

    python benchmarks/factors.py [ROW ...]

Each row runs in a new process. The panels are simulated, and end raggedly. `first` counts from the
start of that process, and `again` is the median of three compiled fits. `gain` is our
log-likelihood less that of statsmodels' estimates, both from the stationary start.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np

# series, months, factors, idiosyncratic, quarterly series, share of scattered gaps, compared
ROWS = {
    "30-white": (30, 200, 1, "white", 0, 0.0, True),
    "30-ar1": (30, 200, 1, "ar1", 0, 0.0, True),
    "30-white-mixed": (30, 200, 2, "white", 1, 0.05, True),
    "30-ar1-mixed": (30, 200, 2, "ar1", 1, 0.05, True),
    "120-white": (120, 400, 2, "white", 0, 0.0, True),
    "120-ar1": (120, 400, 2, "ar1", 0, 0.0, True),
    "500-white": (500, 400, 2, "white", 0, 0.0, False),
    "1000-white": (1000, 400, 2, "white", 0, 0.0, False),
}


def panel(series, months, factors, idiosyncratic, quarterly, gaps):
    """Standardised, with the quarterly series last."""
    rng = np.random.default_rng(0)
    f, e = rng.normal(size=(months + 50, factors)), rng.normal(size=(months + 50, series))
    persistence = rng.uniform(-0.3, 0.7, series) * (idiosyncratic == "ar1")
    for t in range(1, len(f)):
        f[t] += np.linspace(0.8, 0.4, factors) * f[t - 1]
        e[t] += persistence * e[t - 1]
    y = f @ rng.normal(0.3, 0.6, (factors, series)) + e * rng.uniform(0.6, 1.4, series)
    for i in range(series - quarterly, series):
        y[:, i] = np.convolve(y[:, i], [1, 2, 3, 2, 1])[: len(y)]
    y = y[50:]
    y[np.arange(months) % 3 != 2, series - quarterly :] = np.nan
    y[rng.random(y.shape) < gaps] = np.nan
    y[np.arange(months)[::-1, None] < rng.integers(0, 3, series)] = np.nan
    return (y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0, ddof=1)


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def measure(name, started):
    import jax

    import kfjax as kf

    jax.config.update("jax_enable_x64", True)
    series, _, factors, kind, quarterly, _, compared = ROWS[name]
    y, monthly = panel(*ROWS[name][:-1]), series - quarterly
    model = kf.DynamicFactor(series, factors, idiosyncratic=kind, quarterly=range(monthly, series))
    fit = kf.fit(model, y)
    found = {"first s": time.time() - started}
    found["again s"] = np.median([timed(lambda: kf.fit(model, y))[1] for _ in range(3)])
    found["steps"], found["converged"] = int(fit.steps), bool(fit.converged)
    found["peak MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    if compared:
        import pandas as pd
        from statsmodels.tsa.api import DynamicFactorMQ

        warnings.simplefilter("ignore")
        make = lambda: DynamicFactorMQ(
            pd.DataFrame(y), k_endog_monthly=monthly, factor_multiplicities=factors,
            idiosyncratic_ar1=kind == "ar1",
        )  # fmt: skip
        theirs, found["statsmodels s"] = timed(make().fit)
        found["ratio"] = found["statsmodels s"] / found["again s"]
        found["gain"] = float(fit.log_likelihood) - make().loglike(theirs.params)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--started", type=float, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}; choose from {', '.join(ROWS)}")
    if arguments.started:
        print(json.dumps(measure(arguments.rows[0], arguments.started)))
        return
    for name in arguments.rows or ROWS:
        command = [sys.executable, __file__, name, "--started", str(time.time())]
        found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        cells = (f"{k} {x:.3g}" if isinstance(x, float) else f"{k} {x}" for k, x in found.items())
        print(f"{name:15}", ", ".join(cells), flush=True)


if __name__ == "__main__":
    main()
