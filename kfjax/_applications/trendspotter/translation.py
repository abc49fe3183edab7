"""From TrendSpotter's options and data to a call of `kf.trend`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kfjax._applications.trend.result import TrendAnalysis
from kfjax._applications.trend.run import trend
from kfjax._components.noise import Noise
from kfjax._components.regression import Regression
from kfjax._components.seasonal import Seasonal
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._core.arrays import warn
from kfjax._core.component import Component, Sum
from kfjax._core.parameters import Fixed, Parameter
from kfjax._files.trendspotter.data import Data
from kfjax._files.trendspotter.options import Options
from kfjax._labelled.outline import check_size

_TRENDS = {"linear": LocalLinearTrend, "smooth": SmoothTrend, "level": LocalLevel}


def analyse(options: Options, data: Data) -> TrendAnalysis:
    """The analysis that the options ask for."""
    try:
        check_size(options.readings + options.forecasts, options.states)
    except ValueError:
        raise ValueError(
            f"A model of {options.states:,} states over {options.readings + options.forecasts:,} "
            "times is too large. Shorten the cycle in item 2, or describe it by sine waves with "
            "kfjax trend --harmonics."
        ) from None
    held_out = options.forecasts if options.forecast_data == "all" else 0
    x = _regressors(options, data)
    y = np.append(data.series, data.future_series[:held_out])
    lacking = x[: len(y)].isna().any(axis=1).to_numpy() & ~np.isnan(y)
    if lacking.any():
        first = np.append(data.time, data.future_time)[lacking.argmax()]
        warn(
            f"An explanatory variable is missing at {lacking.sum()} of the times, first at "
            f"{first:.10g}, so the readings at those times count as missing."
        )
    standardize = "regressors" if options.standardize_regressors else None
    return trend(
        pd.Series(np.where(lacking, np.nan, y), _even_times(data.time, len(y))),
        model_of(options, x),
        ratios=True,
        tune_in=options.tune_in,
        log=options.log,
        standardize="all" if options.standardize_series else standardize,  # type: ignore[arg-type]
        estimates="smoothed" if options.smooth else "predicted",
        forecast=options.forecasts - held_out,
        holdout=held_out,
        limits="conditional",
    )


def regressor_names(options: Options) -> list[str]:
    """The titles of item 13, numbered if any of them is blank or repeated."""
    titles = options.regressor_titles
    if all(titles) and len(set(titles)) == len(titles):
        return list(titles)
    return [f"{title or 'variable'} ({number})" for number, title in enumerate(titles, 1)]


def _regressors(options: Options, data: Data) -> pd.DataFrame:
    """A row for each reading and each forecast."""
    names = regressor_names(options)
    x = pd.DataFrame(np.vstack([data.regressors, data.future_regressors]), columns=names)
    if names and options.forecasts and options.forecast_data == "none":
        x.iloc[options.readings :] = x.mean().to_numpy()
        warn(
            "Item 15 reads no future values of the explanatory variables, so the forecasts hold "
            "each at its mean. The limits leave out their variation."
        )
    return x


def _even_times(time: np.ndarray, count: int) -> pd.Index:
    """`count` even steps that match the times up to rounding, or else the records' numbers."""
    step = (time[-1] - time[0]) / max(len(time) - 1, 1)
    even = time[0] + step * np.arange(count)
    if np.abs(even[: len(time)] - time).max() < step / 2:
        return pd.Index(even)
    return pd.RangeIndex(1, count + 1)


def model_of(options: Options, x: pd.DataFrame) -> Component:
    """The components in the order of item 3. With the noise at 1, variances are ratios to it."""
    parts: list[Component] = []
    if options.trend:
        variances = [_variance(q, options.optimize_trend) for q in options.trend_variances]
        parts.append(_TRENDS[options.trend](*variances))
    if options.period:
        variance = _variance(options.cycle_variance or 0, options.optimize_others)
        parts.append(Seasonal(options.period, variance))
    if options.regressor_variances:
        variance = _variance(options.regressor_variances, options.optimize_others)
        parts.append(Regression(x.to_numpy(), True, variance, columns=list(x)))
    return Sum((*parts, Noise(Fixed(1.0))))


def _variance(ratio: float | Sequence[float], optimize: bool) -> Parameter:
    """A ratio to hold, or to search from. For a start of zero, the data suggest a better one."""
    values = np.asarray(ratio, float)
    if not optimize:
        return Fixed(values)
    return values if values.any() else None
