"""Time kfjax beside its peers: `python -m benchmarks.speed [--chart FILE] [ROW ...]`.

With no row named, it prints the tables of `benchmarks.waiting` and `benchmarks.seasons` too.
"""

import argparse
import importlib.metadata
import platform
import subprocess
import sys
import warnings

import jax
from matplotlib.figure import Figure

from benchmarks.speed.work import check, measure

PEERS = ["statsmodels", "dynamax", "cuthbert", "simdkalman"]


def duration(seconds):
    size, unit = next(pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= pair[0])
    return f"{seconds / size:.3g} {unit}"


def ratio(value):
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}"


def chart(results, path):
    figure = Figure(figsize=(10, 0.45 * len(results) + 1.4), layout="constrained")
    axes, places = figure.subplots(), range(len(results))
    for name, marker in zip(PEERS, "osD^", strict=True):
        points = [(t[name] / t["kfjax"], i) for i, (_, t) in enumerate(results) if name in t]
        if points:
            axes.plot(*zip(*points, strict=True), marker, label=name, alpha=0.85)
    axes.plot([row.floor for row, _ in results], places, "k|", ms=16, label="aim for statsmodels")
    axes.axvline(1, color="grey")
    axes.set(xscale="log", xlabel="Times faster than the peer", ylim=(len(results) - 0.5, -0.5))
    axes.set_yticks(places, [row.title for row, _ in results])
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help="parts of names, such as monthly or fit")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--chart", default="speed.png")
    parser.add_argument("--inline", action="store_true", help="turn off JAX's CPU dispatch thread")
    arguments = parser.parse_args()
    if not arguments.rows:  # First, since a process inherits its parent's peak memory.
        for command in ["benchmarks.waiting", str(arguments.rounds)], ["benchmarks.seasons"]:
            subprocess.run([sys.executable, "-m", *command], check=True)
            print(flush=True)
    jax.config.update("jax_cpu_enable_async_dispatch", not arguments.inline)
    jax.config.update("jax_enable_x64", True)
    from benchmarks.speed.rows import ROWS  # After the settings, since the peers start JAX.

    warnings.simplefilter("ignore")
    versions = [f"{name} {importlib.metadata.version(name)}" for name in ("jax", *PEERS)]
    device = jax.devices()[0].device_kind
    print(f"Python {platform.python_version()}, {', '.join(versions)}, {device}\n")
    print(f"| Work | kfjax | Aim | {' | '.join(PEERS)} |\n|---|{'--:|' * (2 + len(PEERS))}")
    results = []
    for build in ROWS:
        if any(part in build.__name__ for part in arguments.rows or [""]):
            row = build()
            check(row)
            times = measure(row, arguments.rounds)
            cells = [ratio(times[name] / times["kfjax"]) if name in times else "" for name in PEERS]
            cells[0] += " (short)" * (times["statsmodels"] < row.floor * times["kfjax"])
            cells = [row.title, duration(times["kfjax"]), str(row.floor), *cells]
            print(f"| {' | '.join(cells)} |", flush=True)
            results.append((row, times))
    print("\nA peer's column holds its time over that of kfjax.")
    chart(results, arguments.chart)


main()
