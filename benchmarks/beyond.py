"""Families and nonlinear filters: `python -m benchmarks.beyond [cost] [dynamax] [coverage]`."""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import kfjax as kf
from benchmarks.seasons import best_milliseconds

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")
KEY = jax.random.key(0)


def cost():
    """A value and its gradient, for a level and a monthly seasonal over 240 months."""

    def gradient(last, y):
        model = lambda v: kf.LocalLevel(v[0]) + kf.Seasonal(12, v[1]) + last(v[2])
        run = jax.jit(jax.value_and_grad(lambda v, y: kf.log_likelihood(model(v), y)))
        return lambda: run(np.array([0.002, 1e-4, 5.0]), y)

    print("| Family | ms | Gaussian, ms | Ratio |\n|---|--:|--:|--:|")
    families = lambda _: kf.Poisson(10.0), lambda x: kf.NegativeBinomial(x, 10.0)
    for last in *families, lambda x: kf.StudentT(x, 0.3):
        y = kf.simulate(kf.LocalLevel(0.002) + kf.Seasonal(12, 1e-4) + last(5.0), KEY, 240)
        runs = [gradient(x, y.observations) for x in (last, kf.Noise)]
        ours, gaussian = best_milliseconds(runs, 50)
        print(f"| {last(5.0).in_words()} | {ours:.2f} | {gaussian:.2f} | {ours / gaussian:.1f} |")


def nonlinear_models():
    swing = lambda x, t: x + 0.0125 * jnp.array([x[1], -9.8 * jnp.sin(x[0])])
    start = kf.Known([1.5, 0.0], 0.1 * np.eye(2))
    seen = lambda x, t: jnp.sin(x[:1])
    yield "Pendulum", kf.NonlinearStateSpace(swing, seen, np.diag([1e-4, 0.01]), [[0.09]], start)
    move = lambda x, t: x + 0.1 * jnp.pad(x[2:], (0, 2))
    radar = lambda x, t: jnp.array([jnp.hypot(x[0], x[1]), jnp.arctan2(x[1], x[0])])
    noises, start = (0.01 * np.eye(4), np.diag([1, 0.01])), kf.Known([50, 20, 1, 0], np.eye(4))
    yield "Range and bearing", kf.NonlinearStateSpace(move, radar, *noises, start)


def dynamax():
    """Filter and smoother over 400 steps. dynamax adds 1e-9 to each diagonal that it inverts."""
    from dynamax import nonlinear_gaussian_ssm as peer

    unscented = peer.UKFHyperParams(alpha=1, beta=0, kappa=1)
    pairs = [
        (kf.filter, kf.Extended(), peer.extended_kalman_filter, ()),
        (kf.smooth, kf.Extended(), peer.extended_kalman_smoother, ()),
        (kf.filter, kf.Unscented(), peer.unscented_kalman_filter, (unscented,)),
        (kf.smooth, kf.Unscented(), peer.unscented_kalman_smoother, (unscented,)),
    ]
    print("| Model | Work | ms | dynamax, ms | Largest difference |\n|---|---|--:|--:|--:|")

    def row(name, model, verb, method, function, options):
        f, h = (lambda x, g=g: g(x, 0) for g in (model.transition, model.observation))
        noises = model.state_cov, h, model.observation_cov
        same = peer.ParamsNLGSSM(model.initial.mean, model.initial.cov, f, *noises)
        kind = "filtered" if verb is kf.filter else "smoothed"
        fields = "marginal_loglik", f"{kind}_means", f"{kind}_covariances"
        picked = lambda result, names: [getattr(result, x) for x in names]
        ours = jax.jit(
            lambda y: picked(verb(model, y, method=method), ["log_likelihood", "mean", "cov"])
        )
        theirs = jax.jit(lambda y: picked(function(same, y, *options), fields))
        y = kf.simulate(model, KEY, 400).observations
        error = max(abs(a - b).max() for a, b in zip(ours(y), theirs(y), strict=True))
        a, b = best_milliseconds([lambda: ours(y), lambda: theirs(y)], 30)
        work = f"{type(method).__name__} {verb.__name__}"
        print(f"| {name} | {work} | {a:.2f} | {b:.2f} | {error:.0e} |", flush=True)

    for name, model in nonlinear_models():
        for pair in pairs:
            row(name, model, *pair)


def coverage(count=1000):
    """Poisson trends over 50 years: the percentage of 95% limits that hold, as in coverage.py."""
    from benchmarks.coverage import AHEAD, scores

    print(
        "| Design | Trend | Change | Increment | Forecast | ± | Refused |\n|---" + "|--:" * 6 + "|"
    )
    for mean in 1.0, 20.0:
        truth = kf.SmoothTrend(2e-5) + kf.Poisson(mean)
        draws = jax.vmap(lambda key, truth=truth: kf.simulate(truth, key, 50 + AHEAD))
        draws, held = jax.device_get(draws(jax.random.split(KEY, count))), []
        for states, y in zip(draws.states, draws.observations, strict=True):
            try:
                result = kf.analyze(y[:50, 0], kf.SmoothTrend() + kf.Poisson(mean))
            except ValueError:
                continue
            held.append(scores(result, states[:50, 0], y[50:, 0])[:4])
        shares = " | ".join(f"{100 * x:.1f}" for x in np.mean(held, axis=0))
        error = 100 * stats.sem(held).max()
        print(f"| Mean {mean:g} | {shares} | {error:.1f} | {count - len(held)} |", flush=True)


if __name__ == "__main__":
    for part in cost, dynamax, coverage:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
