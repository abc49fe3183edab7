"""Time the log-likelihood by each method, on dense random models of 10 to 100 states.

    python benchmarks/hessenberg.py [STATES ...]

The models have one series and one disturbance, or two of each. Times are microseconds for each of
1,000 steps, in float64, the best of several runs. `Hessenberg`'s include its reduction.
"""

import sys
import time

import jax
import numpy as np

import kfjax as kf

STEPS = 1000
ROUNDS = 7
PARALLEL_UP_TO = 10  # states; a CPU is no place for it, and it takes long to compile
METHODS = {
    "Covariance": kf.Covariance(),
    "SquareRoot": kf.SquareRoot(),
    "Hessenberg": kf.Hessenberg(),
    "Parallel": kf.Parallel(),
}


def problem(states, series):
    random = np.random.default_rng(0)
    model = kf.StateSpace(
        transition=0.95 * np.linalg.qr(random.normal(size=(states, states)))[0],
        observation=random.normal(size=(series, states)),
        selection=random.normal(size=(states, series)),
        state_cov=np.eye(series),
        observation_cov=np.eye(series),
        initial=kf.Known(np.zeros(states), np.eye(states)),
    )
    return model, 10 * random.normal(size=(STEPS, series))


def microseconds(model, y):
    """The methods take turns, so that a busy moment does not single one out."""
    small = len(model.transition) <= PARALLEL_UP_TO
    methods = {name: method for name, method in METHODS.items() if small or name != "Parallel"}
    values = [kf.log_likelihood(model, y, method=method) for method in methods.values()]
    np.testing.assert_allclose(values, values[0], rtol=1e-10)
    best = dict.fromkeys(methods, np.inf)
    for _ in range(ROUNDS):
        for name, method in methods.items():
            start = time.perf_counter()
            kf.log_likelihood(model, y, method=method).block_until_ready()
            best[name] = min(best[name], (time.perf_counter() - start) / STEPS * 1e6)
    return best


def main():
    jax.config.update("jax_enable_x64", True)
    print(f"JAX {jax.__version__}\n")
    print(f"| States | Series | {' | '.join(METHODS)} | SquareRoot / Hessenberg |")
    print("|---" * (len(METHODS) + 3) + "|")
    for states in map(int, sys.argv[1:] or (10, 20, 50, 75, 100)):
        for series in (1, 2):
            times = microseconds(*problem(states, series))
            cells = " | ".join(f"{times[name]:.1f}" if name in times else "" for name in METHODS)
            ratio = times["SquareRoot"] / times["Hessenberg"]
            print(f"| {states} | {series} | {cells} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    main()
