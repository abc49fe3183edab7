"""How the days of a week differ, in a series whose season is a day.

As states, the 168 hours of a week would make each fit many times as slow. So their pattern is
averaged over the last weeks, taken out before the fits, and put back into the forecasts.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

_FEWEST_WEEKS, _MOST_WEEKS = 3, 8
_LEAST_SHARE = 0.75  # of the average's variance that has to recur from week to week


class Week(NamedTuple):
    """The effects over the week after the series, on the log if `log`, from so many `weeks`."""

    effects: Float[np.ndarray, " week"]
    log: bool
    weeks: float

    def taken_from(self, y: np.ndarray) -> np.ndarray:
        """The end of the series, without the pattern."""
        effects = self.effects[np.arange(-len(y), 0) % len(self.effects)]
        return y / np.exp(effects) if self.log else y - effects

    def put_into(self, quantiles: Float[np.ndarray, "3 steps"]) -> Float[np.ndarray, "3 steps"]:
        """The limits widen, for the average took up noise that the future will have."""
        wider = np.sqrt((self.weeks + 1) / (self.weeks - 1))
        quantiles = quantiles[0] + wider * (quantiles - quantiles[0])
        effects = np.resize(self.effects, quantiles.shape[1])
        return quantiles * np.exp(effects) if self.log else quantiles + effects


def week_in(y: np.ndarray, day: int, size: int) -> Week | None:
    """For a day and a week of so many steps, if it shows plainly."""
    y = y[-_MOST_WEEKS * size :]
    if not size or (weeks := np.isfinite(y).sum() / size) < 0.9 * _FEWEST_WEEKS:
        return None
    series = pd.Series(np.log(y) if (log := bool(np.nanmin(y) > 0)) else y)
    level = series.interpolate().rolling(size, center=True).mean().bfill().ffill()
    rest, times = series - level, np.arange(-len(y), 0)
    rest -= rest.groupby(times % day).transform("mean")
    alike = rest.groupby(times % size)
    effects, chance = alike.mean(), (alike.var() / alike.count()).mean()
    # The effects are shrunk by the share of their variance that chance alone would give them.
    total = (effects**2).mean()
    if not (total > 1e-20 * (series**2).mean() and 1 - chance / total >= _LEAST_SHARE):
        return None
    return Week((1 - chance / total) * effects.fillna(0).to_numpy(), log, float(weeks))
