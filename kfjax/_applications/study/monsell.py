"""The design and the printed results of Monsell's simulation study.

Source: Brian C. Monsell (1983), Using the Kalman Smoother to Adjust for Moving Trading Day,
U.S. Bureau of the Census, report CENSUS/SRD/RR-83/04, Tables 1 to 3.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from kfjax._components.calendar import day_contrasts
from kfjax._components.periods import Periods

MONTHS = Periods(first=0, months=1, count=120)  # January 1970 to December 1979
LAMBDAS = 4.0 ** np.arange(-5, 6)
INITIAL_VARIANCE = 1e5
START_MONTHS = 36  # The estimated start is a regression on this many.
# Table 2 behaves as if the regressors had been multiplied by this. The paper does not say so.
FACTOR = 3.416
SCALINGS = {"printed": 1.0, "scaled": FACTOR}
METHODS = ("constant", "true start", "estimated start")


class Series(NamedTuple):
    """One of the seven simulated series, with what the paper prints for it.

    Attributes:
        knots: The weights at some observation numbers. In between they change linearly.
        noise_variance: Of the irregular.
        draw: Series with the same number share their noise, up to its size.
        best_lambda: The λ of Table 2.
        emsq: Table 2, for each of the `METHODS`.
        emad: Likewise.
        start: The estimated start of Table 3.
    """

    knots: dict[int, tuple[float, ...]]
    noise_variance: float
    draw: int
    best_lambda: float
    emsq: tuple[float, float, float]
    emad: tuple[float, float, float]
    start: tuple[float, ...]

    @property
    def weights(self) -> Float[np.ndarray, "120 6"]:
        """The true weights in each month."""
        numbers, values = np.arange(1, len(MONTHS) + 1), np.array(list(self.knots.values()))
        return np.column_stack([np.interp(numbers, list(self.knots), day) for day in values.T])

    def effect(self, factor: float = 1.0) -> Float[np.ndarray, " 120"]:
        """The true trading-day component: the series without its noise."""
        return (regressors(factor) * self.weights).sum(axis=1)


def regressors(factor: float = 1.0) -> Float[np.ndarray, "120 6"]:
    """`(d[i] - d[7]) / d`, times a factor."""
    return factor * day_contrasts(MONTHS, per_day=True)


_WEEKDAYS, _HALF_WEEKDAYS = (1, 1, 1, 1, 1, -2.5), (0.5, 0.5, 0.5, 0.5, 0.5, -1.25)
_LATE, _HALF_LATE = (-2, -2, -2, 1, 2, 2), (-1, -1, -1, 0.5, 1, 1)

SERIES = {
    "SIMA1A1": Series(
        knots={1: _WEEKDAYS},
        noise_variance=0.02,
        draw=0,
        best_lambda=4.0**-5,
        emsq=(0.023454, 0.023474, 0.023476),
        emad=(0.017907, 0.017895, 0.017897),
        start=(0.851155, 0.697567, 1.442001, 0.595883, 0.156201, -1.405065),
    ),
    "SIM2A1A1": Series(
        knots={1: _WEEKDAYS},
        noise_variance=0.005,
        draw=0,
        best_lambda=4.0**-5,
        emsq=(0.011727, 0.011737, 0.011738),
        emad=(0.008954, 0.008948, 0.008949),
        start=(0.925577, 0.848782, 1.220999, 0.797943, 0.578101, -1.952532),
    ),
    "SIMA101": Series(
        knots={1: _WEEKDAYS, 120: _LATE},
        noise_variance=0.02,
        draw=0,
        best_lambda=1.0,
        emsq=(0.176282, 0.054572, 0.054575),
        emad=(0.133321, 0.041833, 0.041835),
        start=(0.343387, 0.244778, 1.122321, 0.374926, 0.349021, -0.705228),
    ),
    "SIMA202": Series(
        knots={1: _HALF_WEEKDAYS, 120: _WEEKDAYS},
        noise_variance=0.005,
        draw=1,
        best_lambda=0.25,
        emsq=(0.048305, 0.026314, 0.026315),
        emad=(0.038974, 0.020281, 0.020282),
        start=(0.666052, 0.472127, 0.544350, 0.783871, 0.413662, -1.804310),
    ),
    "SIMA303": Series(
        knots={1: _LATE, 120: _HALF_LATE},
        noise_variance=0.0075,
        draw=2,
        best_lambda=1.0,
        emsq=(0.057447, 0.023662, 0.023664),
        emad=(0.043426, 0.018423, 0.018425),
        start=(-1.767749, -2.370435, -1.378529, 0.887023, 1.696764, 1.747226),
    ),
    "SIMA404": Series(
        knots={1: _LATE, 60: _HALF_LATE, 61: _HALF_LATE, 120: _LATE},
        noise_variance=0.0075,
        draw=2,
        best_lambda=1.0,
        emsq=(0.057823, 0.026595, 0.026597),
        emad=(0.043932, 0.020426, 0.020428),
        start=(-1.609216, -2.209012, -1.278722, 0.894362, 1.500150, 1.632996),
    ),
    "SIMA505": Series(
        knots={37: _WEEKDAYS, 85: (1.5, 1.5, 1.5, 1.5, -2, -2)},
        noise_variance=0.0075,
        draw=2,
        best_lambda=1.0,
        emsq=(0.079120, 0.030006, 0.030007),
        emad=(0.067264, 0.023369, 0.023370),
        start=(1.076364, 0.470828, 1.523333, 0.879800, 0.890105, -2.640447),
    ),
}
