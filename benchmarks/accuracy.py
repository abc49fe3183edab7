"""Count each method's correct digits against 50-digit arithmetic, as problems grow ill-conditioned.

    python benchmarks/accuracy.py [close] [vague] [long]

close   Three states are seen through the rows [1, 1, 1] and [1, 1, 1 + δ], with noise of standard
        deviation δ.
vague   A straight line is seen with noise of standard deviation 1, after a start with standard
        deviation 1 / δ.
long    Both, for 100,000 steps in float32, counting negative variances.

The reference gets the very numbers that the methods get, after their rounding to the dtype. It
needs mpmath.
"""

import sys

import jax
import jax.numpy as jnp
import mpmath
import numpy as np

import kfjax as kf

METHODS = {
    type(method).__name__: method
    for method in (kf.Covariance(), kf.SquareRoot(), kf.Hessenberg(), kf.Parallel())
}
POWERS = {np.float64: (2, 4, 6, 7, 8, 9, 10, 12), np.float32: (1, 2, 3, 4, 5)}
STEPS = 10


def model_of(transition, observation, state_sd, noise_sd, first_sd, dtype):
    def factor(sd, size):
        return kf.Factor((sd * np.eye(size)).astype(dtype))

    series, states = np.shape(observation)
    return kf.StateSpace(
        transition=np.asarray(transition, dtype),
        observation=np.asarray(observation, dtype),
        state_cov=factor(state_sd, states),
        observation_cov=factor(noise_sd, series),
        initial=kf.Known(np.zeros(states, dtype), factor(first_sd, states)),
    )


def close(delta, dtype, steps=STEPS, state_sd=0.0):
    rows = np.array([[1, 1, 1], [1, 1, 1 + delta]])
    random = np.random.default_rng(0)
    states = random.normal(size=3) + state_sd * random.normal(size=(steps, 3)).cumsum(axis=0)
    y = states @ rows.T + delta * random.normal(size=(steps, 2))
    return model_of(np.eye(3), rows, state_sd, delta, 1, dtype), y.astype(dtype)


def vague(delta, dtype, steps=STEPS, state_sd=0.0):
    y = 3 + np.arange(steps)[:, None] + np.random.default_rng(0).normal(size=(steps, 1))
    return model_of([[1, 1], [0, 1]], [[1, 0]], state_sd, 1, 1 / delta, dtype), y.astype(dtype)


@mpmath.workdps(50)
def reference(model, y):
    """The textbook filter and smoother. Gives what `quantities` does."""

    def exact(array):
        return mpmath.matrix(np.asarray(array, float).tolist())

    def run(scale):
        T, Z = exact(model.transition), exact(model.observation)
        spreads = model.state_cov, model.observation_cov, model.initial.cov
        W, H, P = (exact(x.matrix) * exact(x.matrix).T for x in spreads)
        a, total, history = exact(model.initial.mean), 0, []
        for row in y:
            F, v = Z * P * Z.T + scale * H, exact(row) - Z * a
            total -= (mpmath.log(mpmath.det(2 * mpmath.pi * F)) + (v.T * F**-1 * v)[0]) / 2
            gain = P * Z.T * F**-1
            mean, cov = a + gain * v, P - gain * F * gain.T
            a, P = T * mean, T * cov * T.T + W
            history.append((cov, cov * T.T * P**-1, P))
        smoothed = cov
        for filtered, back, predicted in reversed(history[:-1]):
            smoothed = filtered + back * (smoothed - predicted) * back.T
        return total, mean, cov, smoothed

    total, *moments = run(1)
    step = mpmath.mpf(10) ** -10
    slope = (run(1 + step)[0] - run(1 - step)[0]) / (2 * step)
    mean, cov, smoothed = (np.array(x.tolist(), float) for x in moments)
    return mean[:, 0], cov, smoothed, float(total), float(slope)


@jax.jit
def quantities(model, y, method):
    """The last filtered mean and covariance, the first smoothed covariance, the log-likelihood,
    and its derivative by the logarithm of the observation variance.
    """
    filtered = kf.filter(model, y, method=method)
    noise = model.observation_cov.matrix
    by_noise = jax.grad(
        lambda noise: kf.log_likelihood(
            kf.StateSpace(
                model.transition,
                model.observation,
                model.state_cov,
                kf.Factor(noise),
                model.initial,
            ),
            y,
            method=method,
        )
    )
    smoothed = kf.smooth(model, y, method=method).cov[0]
    slope = jnp.vdot(by_noise(noise), noise) / 2
    return filtered.mean[-1], filtered.cov[-1], smoothed, filtered.log_likelihood, slope


def digits(ours, exact, dtype):
    """Minus the logarithm of the largest error, relative to the largest entry."""
    error = np.abs(np.asarray(ours, float) - exact).max() / np.abs(exact).max()
    return max(0.0, -np.log10(max(error, np.finfo(dtype).eps))) if np.isfinite(error) else 0.0


def print_digits(problem):
    for dtype, powers in POWERS.items():
        print(f"\n{problem.__name__}, {dtype.__name__}. Digits of the filtered mean / filtered")
        print("covariance / smoothed covariance / log-likelihood / its derivative:\n")
        print(f"| δ | {' | '.join(METHODS)} |\n" + "|---" * (len(METHODS) + 1) + "|")
        for power in powers:
            model, y = problem(10.0**-power, dtype)
            exact, cells = reference(model, y), []
            for method in METHODS.values():
                pairs = zip(quantities(model, y, method), exact, strict=True)
                cells.append(" / ".join(f"{digits(*pair, dtype):.1f}" for pair in pairs))
            print(f"| 1e-{power} | {' | '.join(cells)} |", flush=True)


def print_long_runs(steps=100_000, delta=1e-4):
    """Both problems again, with states that drift. A float64 run stands in for the reference."""
    print(f"\nlong, float32: {steps:,} steps with δ = {delta}. Steps with a predicted or filtered")
    print("variance that is negative or NaN / digits of the last filtered covariance:\n")
    print(f"| Problem | {' | '.join(METHODS)} |\n" + "|---" * (len(METHODS) + 1) + "|")
    run = jax.jit(kf.filter, static_argnames="method")
    for problem in (close, vague):
        model, y = problem(delta, np.float32, steps, state_sd=delta)
        exact, cells = np.asarray(run(model, y.astype(float), method=kf.SquareRoot()).cov[-1]), []
        for method in METHODS.values():
            result = run(model, y, method=method)
            covariances = result.cov, result.predicted_cov, result.innovation_cov
            variances = np.hstack([np.einsum("tii->ti", cov) for cov in covariances])
            bad = (~(variances >= 0)).any(axis=1).sum()
            cells.append(f"{bad:,} / {digits(result.cov[-1], exact, np.float32):.1f}")
        print(f"| {problem.__name__} | {' | '.join(cells)} |", flush=True)


def main():
    jax.config.update("jax_enable_x64", True)
    print(f"JAX {jax.__version__}")
    for name in sys.argv[1:] or ("close", "vague", "long"):
        if name == "long":
            print_long_runs()
        else:
            print_digits({"close": close, "vague": vague}[name])


if __name__ == "__main__":
    main()
