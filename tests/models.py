"""Seeded random models. All of one kind have the same shapes, so they share a compilation."""

import numpy as np

import kfjax as kf

METHODS = [kf.Covariance()]
STEPS = 22

# kind: (series, whether the matrices vary in time, start, rank of the observation noise)
KINDS = {
    "varying-mixed": (2, True, "mixed", 2),
    "exact-diffuse": (1, False, "diffuse", 0),
    "singular-stationary": (2, False, "stationary", 1),
}


def random_model(kind, seed, steps=STEPS):
    """A model of 3 states with 2 disturbances, and data with gaps."""
    series, varies, start, noise_rank = KINDS[kind]
    random = np.random.default_rng(seed)
    time = (steps,) if varies else ()

    def covariance(size, rank, time=time):
        factor = random.normal(size=(*time, size, rank + 2 * (rank == size)))
        return factor @ factor.mT / 2

    transition = np.linalg.qr(random.normal(size=(*time, 3, 3)))[0]
    transition *= random.uniform(0.8, 0.95 if start == "stationary" else 1.05, size=(*time, 1, 3))
    initial = {
        "mixed": kf.Diffuse([1, 0, 1], kf.Known(random.normal(size=3), covariance(3, 3, ()))),
        "diffuse": kf.Diffuse(),
        "stationary": kf.Stationary(),
    }[start]
    model = kf.StateSpace(
        transition=transition,
        observation=random.normal(size=(*time, series, 3)),
        state_cov=covariance(2, 2),
        observation_cov=covariance(series, noise_rank),
        initial=initial,
        selection=random.normal(size=(*time, 3, 2)),
        state_intercept=random.normal(size=(*time, 3)),
        observation_intercept=random.normal(size=(*time, series)),
    )
    y = random.normal(size=(steps, series)) * 2
    y[random.random(y.shape) < 0.25] = np.nan
    if seed % 3 == 0:
        y[1:10] = np.nan  # keeps a diffuse start going for more than one block
    return model, y


def simple_model(size=1, **arrays):
    """Unstated matrices are the identity, and the start is standard normal."""
    eye = np.eye(size)
    series = np.shape(arrays.get("observation", eye))[-2]
    defaults = {"transition": eye, "observation": eye, "state_cov": eye}
    defaults |= {"observation_cov": np.eye(series), "initial": kf.Known(np.zeros(size), eye)}
    return kf.StateSpace(**(defaults | arrays))


def method_name(method):
    return type(method).__name__
