"""The first answer, and how time and memory grow: `python -m benchmarks.growth`.

Each figure comes from a new process, with no compilation cache. Python keeps its bytecode, as it
does for any installed package.
"""

import os
import statistics
import subprocess
import sys
import time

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
FIRST_ANSWERS = {
    "kfjax": OURS + "kf.fit(structural(12), series(240))",
    "statsmodels": f"""{SERIES}
import statsmodels.api as sm
sm.tsa.UnobservedComponents(series(240), "lltrend", seasonal=12, use_exact_diffuse=True).fit(disp=0)
""",
}
GROWTH = f"""{OURS}
import timeit
def compare(name, run, small, large):
    def seconds(data):
        jax.block_until_ready(run(data))
        return min(timeit.repeat(lambda: jax.block_until_ready(run(data)), number=1, repeat=7))
    a, b = seconds(small), seconds(large)
    print(f"{{name}}: {{a * 1e3:,.2f}} ms; {{b / a:.1f}} times as long at ten times the size")
model = structural(12, 0.1)
for steps in (240, 2400):
    pair = series(steps), series(10 * steps)
    compare(f"Likelihood, {{steps:,}} months", lambda y: kf.log_likelihood(model, y), *pair)
    compare(f"Smoother, {{steps:,}} months", lambda y: kf.smooth(model, y).cov, *pair)
    compare(f"Fit, {{steps:,}} months", lambda y: kf.fit(structural(12), y), *pair)
ys = np.array([series(240, seed=seed) for seed in range(10_000)])
fit = lambda ys: kf.fit_many(structural(12), ys, progress=False)
compare("fit_many, 1,000 series", fit, ys[:1000], ys)
def working_memory(steps):
    compiled = jax.jit(kf.log_likelihood).lower(model, series(steps)).compile()
    return compiled.memory_analysis().temp_size_in_bytes
extra = (working_memory(1_000_000) - working_memory(100_000)) / 900_000
print(f"The likelihood's working memory grows by {{extra:.0f}} bytes for each step")
"""
LARGE = f"""{OURS}
import resource, time
y, began = series(35_000, 96), time.perf_counter()
fit = kf.fit(structural(96), y)
smoothed = kf.smooth(fit.model, y)
parts = [smoothed.component(name) for name in ("trend", "seasonal")]
assert fit.converged and all(np.isfinite(part.sd).all() for part in parts)
seconds = time.perf_counter() - began
unit = {2**20 if sys.platform == "darwin" else 2**10}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
print(f"97 states, 35,000 points, fit and components: {{seconds:.0f}} s, {{peak:.0f}} MiB")
"""


def run(program):
    unwanted = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
    environment = {k: v for k, v in os.environ.items() if k not in unwanted}
    began = time.perf_counter()
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True, env=environment)
    return time.perf_counter() - began


def first_answer():
    rounds = [[run(program) for program in FIRST_ANSWERS.values()] for _ in range(15)]
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    ratios = [a / b for a, b in rounds]
    print(f"First answer: {ours:.1f} s, and {theirs:.1f} s with statsmodels ({ours / theirs:.2f})")
    print(f"In single rounds the ratio was {min(ratios):.1f} to {max(ratios):.1f}")


if __name__ == "__main__":
    parts = {"first": first_answer, "growth": lambda: run(GROWTH), "large": lambda: run(LARGE)}
    for name in sys.argv[1:] or parts:
        parts[name]()
