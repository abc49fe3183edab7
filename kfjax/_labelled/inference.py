"""Limits and tests, from estimates and their standard deviations."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special


class Inference(NamedTuple):
    """Student's t distribution, as in equations D.26 and D.29 of Visser (2004)."""

    degrees_of_freedom: float
    confidence: float

    @property
    def quantile(self) -> float:
        """How many standard deviations the limits lie from an estimate."""
        return float(special.stdtrit(self.degrees_of_freedom, (1 + self.confidence) / 2))


@dataclasses.dataclass(frozen=True, eq=False)
class Estimates:
    """Some quantities, each with a mean and a standard deviation. Index it like an array."""

    means: Float[np.ndarray, "point ..."]
    sds: Float[np.ndarray, "point ..."]
    inference: Inference

    def __getitem__(self, key: Any) -> "Estimates":
        key = (slice(None), *(key if isinstance(key, tuple) else [key]))
        return Estimates(self.means[key], self.sds[key], self.inference)

    @property
    def mean(self) -> np.ndarray:
        """At the fitted parameters."""
        return self.means[0]

    @property
    def sd(self) -> np.ndarray:
        """Likewise."""
        return self.sds[0]

    def times(self, factor: Any) -> "Estimates":
        """Multiplied by known numbers. Zero times anything is zero, even an unknown."""
        means, sds = (np.where(factor == 0, 0, x) for x in (self.means, self.sds))
        return Estimates(means * factor, sds * np.abs(factor), self.inference)

    @functools.cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper."""
        reach = self.inference.quantile * self.sd
        return self.mean - reach, self.mean + reach

    def table(self, index: pd.Index, null: float = 0) -> pd.DataFrame:
        """With their limits, and two-sided tests against the value `null`."""
        t = (self.mean - null) / np.where(self.sd > 0, self.sd, np.nan)
        p_value = 2 * special.stdtr(self.inference.degrees_of_freedom, -np.abs(t))
        lower, upper = self.limits
        columns = {"estimate": self.mean, "sd": self.sd, "lower": lower, "upper": upper}
        return pd.DataFrame(columns | {"t": t, "p_value": p_value}, index)
