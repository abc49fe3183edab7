"""The four examples of Cipra and Motyková (1987) as Monte Carlo studies, beside maximum likelihood.

Run as `python benchmarks/adaptive_examples.py [REPLICATIONS]`.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import kfjax as kf

jax.config.update("jax_enable_x64", True)

AR = np.array([[0.5, 0.1], [-0.2, 0.8]])
COV = np.array([[1.0, -1.0], [-1.0, 5.0]])
PROCESS = kf.VARMA(2, 1, ar=AR, cov=COV)
STEPS = 200


def masks():
    """Which elements are observed: all, as in Example 3, and 70% of them at random."""
    complete = np.ones((STEPS, 2), bool)
    example_3 = complete.copy()
    example_3[14::10, 0] = example_3[9::10, 1] = False
    scattered = np.random.default_rng(0).random((STEPS, 2)) > 0.3
    return {"none": complete, "Example 3": example_3, "30%": scattered}


def draw(key, observed):
    return jnp.where(observed, kf.simulate(PROCESS, key, STEPS).observations, jnp.nan)


def entries(ar, cov):
    return jnp.concatenate([ar.ravel(), cov[np.triu_indices(2)]])


def adaptive(key, observed, estimator):
    path = estimator.run(draw(key, observed))
    return entries(path.ar[-1], path.noise_cov[-1])


def maximum_likelihood(key, observed):
    fit = kf.fit(kf.VARMA(2, 1, mean=False), draw(key, observed))
    return entries(fit.model.ar, fit.model.cov), fit.converged


def last_errors(key):
    """Example 4: the series take turns to be missing, and the parameters are known."""
    y = kf.simulate(PROCESS, key, STEPS).observations
    observed = np.arange(STEPS)[:, None] % 2 == np.arange(2)
    errors = kf.filter(PROCESS, y, observed=observed).mean - y
    return jnp.stack([errors[-1, 0], errors[-2, 1]])


def show(gaps, name, draws):
    means, sds = draws.mean(axis=0), draws.std(axis=0)
    cells = [f"{mean:.3f} ({sd:.3f})" for mean, sd in zip(means[:4], sds[:4], strict=True)]
    print("|", " | ".join([gaps, name, *cells, *(f"{mean:.2f}" for mean in means[4:])]), "|")


def main(replications=2000):
    key = jax.random.key(0)
    print("| Gaps | Estimator | φ11 | φ12 | φ21 | φ22 | Σ11 | Σ12 | Σ22 |")
    for gaps, observed in masks().items():
        for form in kf.adaptive.VARMA, kf.adaptive.TriangularVARMA:
            args = observed, form(2, 1, scale=1.0)
            show(gaps, f"`{form.__name__}`", kf.monte_carlo(adaptive, key, replications, args=args))
        draws, converged = kf.monte_carlo(
            maximum_likelihood, key, replications, args=(observed,), vectorize=False
        )
        show(gaps, "`kf.fit`", draws)
        if not converged.all():
            print(f"{(~converged).sum()} of those fits did not converge")
    errors = kf.monte_carlo(last_errors, key, replications)
    print(f"Example 4: mean {errors.mean(axis=0).round(3)}, sd {errors.std(axis=0).round(3)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
