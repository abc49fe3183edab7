"""Seeded random models. All of one kind have the same shapes, so they share a compilation."""

import numpy as np
import pytest

import kfjax as kf

METHODS = [kf.Covariance(), kf.SquareRoot(), kf.Hessenberg(), kf.Parallel()]
STEPS = 22

# kind: (series, whether the matrices vary in time, start, rank of the observation noise)
KINDS = {
    "varying-mixed": (2, True, "mixed", 2),
    "exact-diffuse": (1, False, "diffuse", 0),
    "singular-stationary": (2, False, "stationary", 1),
}
# Transition, observation and selection are constant here, and all else varies.
_NOISE_KIND = {"varying-noise": (2, True, "mixed", 1)}


def random_model(kind, seed, steps=STEPS):
    """A model of 3 states with 2 disturbances, and data with gaps."""
    series, varies, start, noise_rank = (KINDS | _NOISE_KIND)[kind]
    random = np.random.default_rng(seed)
    time = (steps,) if varies else ()
    moving = () if kind in _NOISE_KIND else time

    def covariance(size, rank, time=time):
        factor = random.normal(size=(*time, size, rank + 2 * (rank == size)))
        return factor @ factor.mT / 2

    transition = np.linalg.qr(random.normal(size=(*moving, 3, 3)))[0]
    transition *= random.uniform(0.8, 0.95 if start == "stationary" else 1.05, size=(*moving, 1, 3))
    initial = {
        "mixed": kf.Diffuse([1, 0, 1], kf.Known(random.normal(size=3), covariance(3, 3, ()))),
        "diffuse": kf.Diffuse(),
        "stationary": kf.Stationary(),
    }[start]
    model = kf.StateSpace(
        transition=transition,
        observation=random.normal(size=(*moving, series, 3)),
        state_cov=covariance(2, 2),
        observation_cov=covariance(series, noise_rank),
        initial=initial,
        selection=random.normal(size=(*moving, 3, 2)),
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


def pairings(**kinds):
    """Parametrise over the default method with every kind, and the others with those named.

    Compiling each method for every kind would take too long. `varying-noise` alone has gaps,
    intercepts, a diffuse start, a singular covariance and time variation.
    """
    kinds = {"Covariance": KINDS} | kinds
    return pytest.mark.parametrize(
        ("kind", "method"),
        [
            pytest.param(kind, method, id=f"{method_name(method)}-{kind}")
            for method in METHODS
            for kind in kinds.get(method_name(method), ())
        ],
    )
