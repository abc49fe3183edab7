"""How time and memory grow: `python -m benchmarks.growth`. Each part runs in a new process."""

import sys

from benchmarks.waiting import OURS, seconds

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


if __name__ == "__main__":
    parts = {"growth": GROWTH, "large": LARGE}
    for name in sys.argv[1:] or parts:
        seconds(["-c", parts[name]])
