"""Yearly rates of change, and the classes of trend that follow from their limits."""

from typing import Any

import numpy as np

from kfjax._labelled.inference import Estimates
from kfjax._labelled.sample import LogitLink, Scale

# A yearly rate within this of 1 counts as small (Soldaat and others, 2007).
_SMALL_RATE = 0.05


def yearly_rates(level: Estimates, change: Estimates, scale: Scale, per_year: float) -> Estimates:
    """The logarithm of the mean yearly rate from each time to the last, for 95% limits.

    Without a logarithm in the model, its standard deviation is by the delta method.
    """
    mean, sd = change.means * scale.spread, change.sds * scale.spread
    if not scale.log or isinstance(scale, LogitLink):
        each, variance = scale.back(level.means), (level.sds * scale.spread) ** 2
        each = np.where(each > 0, each, np.nan)
        last, last_variance = each[:, -1:], variance[:, -1:]
        covariance = (variance + last_variance - sd**2) / 2
        # Of the logarithm, by the model's quantity: a logit, or the level itself.
        derivative = 1 - each if scale.log else 1 / each
        log_variance = last_variance * derivative[:, -1:] ** 2 + variance * derivative**2
        log_variance -= 2 * covariance * derivative[:, -1:] * derivative
        mean, sd = np.log(last / each), np.sqrt(log_variance.clip(min=0))
    years = np.append(np.arange(mean.shape[1] - 1, 0, -1), np.nan) / per_year
    return Estimates(mean / years, sd / years, change.inference._replace(confidence=0.95))


def trend_class(lower: Any, upper: Any) -> np.ndarray:
    """The class of a trend, from the 95% limits of its yearly rate of change."""
    low, high = 1 - _SMALL_RATE, 1 + _SMALL_RATE
    classes = {
        "strong increase": lower > high,
        "steep decline": upper < low,
        "moderate increase": lower > 1,
        "moderate decline": upper < 1,
        "stable": (lower >= low) & (upper <= high),
        "uncertain": lower <= upper,
    }
    return np.select(list(classes.values()), np.array(list(classes), object), None)  # type: ignore[call-overload]
