"""Limits, t-tests and trend classes, from estimates and their standard deviations."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

# A yearly rate within this of 1 counts as small (Soldaat and others, 2007).
_SMALL_RATE = 0.05


class Inference(NamedTuple):
    """Student's t distribution, as in equations D.26 and D.29 of Visser (2004)."""

    degrees_of_freedom: int
    confidence: float

    @property
    def quantile(self) -> float:
        """How many standard deviations the limits lie from an estimate."""
        return float(special.stdtrit(self.degrees_of_freedom, (1 + self.confidence) / 2))

    def table(self, mean: Any, sd: Any, index: pd.Index, null: float = 0) -> pd.DataFrame:
        """Estimates with their limits, and two-sided tests against the value `null`."""
        mean, sd = np.asarray(mean, float), np.asarray(sd, float)
        t = (mean - null) / np.where(sd > 0, sd, np.nan)
        columns = {
            "estimate": mean,
            "sd": sd,
            "lower": mean - self.quantile * sd,
            "upper": mean + self.quantile * sd,
            "t": t,
            "p_value": 2 * special.stdtr(self.degrees_of_freedom, -np.abs(t)),
        }
        return pd.DataFrame(columns, index)


def log_ratio(level: pd.DataFrame, change: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The logarithm of the last level over each, and its standard deviation by the delta method."""
    mean, variance = level["estimate"].where(level["estimate"] > 0), level["sd"] ** 2
    last, last_variance = mean.iloc[-1], variance.iloc[-1]
    shared = (variance + last_variance - change["sd"] ** 2) / 2
    spread = last_variance / last**2 + variance / mean**2 - 2 * shared / (last * mean)
    return np.log(last / mean), np.sqrt(spread.clip(lower=0))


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
