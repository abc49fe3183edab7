"""Limits and tests, from estimates and their standard deviations."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

_STEPS = 12
_CLOSE = 1e-10  # standard deviations, within which a limit counts as found


class Inference(NamedTuple):
    """Student's t distribution, as in equations D.26 and D.29 of Visser (2004)."""

    degrees_of_freedom: float
    confidence: float

    @property
    def quantile(self) -> float:
        """How many standard deviations the limits lie from an estimate."""
        return float(scipy.special.stdtrit(self.degrees_of_freedom, (1 + self.confidence) / 2))


@dataclasses.dataclass(frozen=True, eq=False)
class Estimates:
    """Some quantities, each with a mean and a standard deviation. Index it like an array.

    Point 0 is at the fitted parameters. If there are further points, limits and p-values are those
    of their mixture, which so allows for the uncertainty of the parameters.
    """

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
        if len(self.means) == 1:
            reach = self.inference.quantile * self.sd
            return self.mean - reach, self.mean + reach
        z = scipy.special.ndtri((1 + self.inference.confidence) / 2)
        return self._mixture_quantile(-z), self._mixture_quantile(z)

    def _score(self, x: Any) -> np.ndarray:
        """The mixture's distribution function, as a standard normal quantile.

        Each t is turned into a normal variable as by Wallace (1959), which is ten times quicker.
        """
        n, t = self.inference.degrees_of_freedom, (x - self.means[1:]) / self.sds[1:]
        if n < np.inf:
            t = np.sign(t) * (8 * n + 1) / (8 * n + 3) * np.sqrt(n * np.log1p(t**2 / n))
        t = np.where(x == self.means[1:], 0, t)
        return scipy.special.ndtri(scipy.special.ndtr(t).mean(axis=0).clip(1e-300, 1 - 1e-16))

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def _mixture_quantile(self, z: float) -> np.ndarray:
        """By false position between the points' own quantiles, with the Illinois rule."""
        n = self.inference.degrees_of_freedom
        t = (
            z
            if n == np.inf
            else np.sign(z) * np.sqrt(n * np.expm1((z * (8 * n + 3) / (8 * n + 1)) ** 2 / n))
        )
        own = self.means[1:] + t * self.sds[1:]
        a, b = own.min(axis=0), own.max(axis=0)
        fa, fb = self._score(a) - z, self._score(b) - z
        for step in range(_STEPS):
            is_open = (fa * fb < 0) & (np.abs(fb) > _CLOSE)
            if step and not is_open.any():
                break
            x = np.where(is_open, (a * fb - b * fa) / (fb - fa), b)
            # Trying zero first puts the limit on that side of it which the p-value says.
            x = np.where((step == 0) & (a < 0) & (b > 0), 0, x)
            fx = self._score(x) - z
            crossed = fx * fb < 0
            a, fa, b, fb = np.where(crossed, b, a), np.where(crossed, fb, fa / 2), x, fx
        return np.where(np.isfinite(self.sd), b, np.nan)

    def table(self, index: pd.Index, null: float = 0) -> pd.DataFrame:
        """With their limits, and two-sided tests against the value `null`."""
        t = (self.mean - null) / np.where(self.sd > 0, self.sd, np.nan)
        p_value = 2 * scipy.special.stdtr(self.inference.degrees_of_freedom, -np.abs(t))
        if len(self.means) > 1:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                p_value = 2 * scipy.special.ndtr(-np.abs(self._score(null)))
            p_value = np.where(np.isfinite(self.sd) & self.sds[1:].any(axis=0), p_value, np.nan)
        lower, upper = self.limits
        columns = {"estimate": self.mean, "sd": self.sd, "lower": lower, "upper": upper}
        return pd.DataFrame(columns | {"t": t, "p_value": p_value}, index)
