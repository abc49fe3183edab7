"""Read the 17 items of an options file (section 2.3 of the manual)."""

import re
from dataclasses import dataclass
from typing import Literal

from kfjax._files import limits
from kfjax._files.decoding import Source, decode, read_source, source_name
from kfjax._files.trendspotter.items import QUOTES, Items
from kfjax._files.trendspotter.record_format import RecordFormat, parse_format
from kfjax._files.words import quote

Trend = Literal["linear", "smooth", "level"]
ForecastData = Literal["none", "regressors", "all"]

_TRENDS: tuple[Trend | None, ...] = (None, "linear", "smooth", "level")
_TREND_VARIANCES = {None: 0, "linear": 2, "smooth": 1, "level": 1}
_MOST_REGRESSORS = 200


@dataclass(frozen=True)
class Options:
    """An options file. Variances are ratios to the variance of the observation noise.

    Attributes:
        title: Item 1.
        trend: Item 2: "linear" for LL, "smooth" for DD, "level" for SL, or None.
        period: Item 2: the length of the cycle, or None.
        trend_variances: Item 3: those of level and slope for "linear", otherwise one or none.
        cycle_variance: Item 3, or None without a cycle.
        regressor_variances: Item 3: one for each explanatory variable.
        tune_in: Item 4: the first steps, which stay out of the likelihood.
        optimize_trend: Item 5: whether the trend's variances are estimated.
        optimize_others: Item 5: whether those of the cycle and the regressors are.
        log: Item 6.
        smooth: Item 7: smoothed estimates, or else one-step predictions.
        weight_products: Item 8: whether to show each weight times its variable.
        standardize_regressors: Item 8.
        standardize_series: Item 8.
        missing_code: Item 9, or None if its flag is off.
        missing_ranges: Items 10 and 11: the first and last time of each range.
        increments: Item 12: whether to plot the trend's first difference.
        regressor_titles: Item 13.
        readings: Item 14: the number of records to fit.
        forecasts: Item 15: the number of steps ahead.
        forecast_data: Item 15: what the records after the readings supply. Nothing in the first
            situation, the regressors in the second, and also values to compare with in the third.
        record_format: Item 16.
        columns: Item 17: the fields, from 0, of the time, the series and each regressor.
    """

    title: str
    trend: Trend | None
    period: int | None
    trend_variances: tuple[float, ...]
    cycle_variance: float | None
    regressor_variances: tuple[float, ...]
    tune_in: int
    optimize_trend: bool
    optimize_others: bool
    log: bool
    smooth: bool
    weight_products: bool
    standardize_regressors: bool
    standardize_series: bool
    missing_code: float | None
    missing_ranges: tuple[tuple[float, float], ...]
    increments: bool
    regressor_titles: tuple[str, ...]
    readings: int
    forecasts: int
    forecast_data: ForecastData
    record_format: RecordFormat
    columns: tuple[int, ...]

    @property
    def has_slope(self) -> bool:
        """Whether the trend is LL or DD."""
        return self.trend in ("linear", "smooth")

    @property
    def shows_increments(self) -> bool:
        """Whether item 12 asks for them, and the trend is one that it applies to."""
        return self.increments and self.has_slope

    @property
    def states(self) -> int:
        """The length of the state vector."""
        in_trend = bool(self.trend) + self.has_slope
        return in_trend + (self.period or 1) - 1 + len(self.regressor_variances)


def read_options(source: Source) -> Options:
    """Read an options file.

    Raises:
        ValueError: With the number and the line of the first bad item.
    """
    try:
        return _parse(Items(decode(read_source(source))[0]))
    except ValueError as error:
        raise ValueError(f"{source_name(source)}: {error}") from None


def _parse(items: Items) -> Options:
    title = _unquoted(items.line(1, may_be_blank=True))
    trend, period, regressors = _components(items)
    in_trend = _TREND_VARIANCES[trend]
    variances = items.numbers(3, in_trend + bool(period) + regressors)
    if min(variances) < 0:
        raise items.error(f"a variance must be 0 or more, not {min(variances):g}")
    tune_in = items.choice(4, "the period", 0, limits.PERIODS)
    # Flags 4 to 7 add an ARIMA trend, which item 2 has no way to choose.
    optimize = items.choice(5, "the flag", 0, 7) % 4
    log = items.choice(6, "the flag", 0, 1)
    smooth = items.choice(7, "the flag", 0, 1)
    products, standardize = _weight_flags(items, regressors)
    has_missing, code = items.numbers(9, 2)
    has_missing = items.whole(has_missing, "the flag", 0, 1)
    ranges = tuple(_range(items) for _ in range(items.choice(10, "the number of ranges", 0, 2)))
    increments = items.choice(12, "the flag", 0, 1)
    titles = tuple(_unquoted(items.line(13, may_be_blank=True)) for _ in range(regressors))
    readings = items.choice(14, "the number", 1, limits.PERIODS)
    if readings <= tune_in:
        raise items.error(
            f"{readings} readings leave none after the {tune_in} of item 4; lower that"
        )
    forecasts, forecast_data = _forecasts(items)
    record_format = _record_format(items, regressors + 2)
    return Options(
        title=title,
        trend=trend,
        period=period,
        trend_variances=tuple(variances[:in_trend]),
        cycle_variance=variances[in_trend] if period else None,
        regressor_variances=tuple(variances[in_trend + bool(period) :]),
        tune_in=tune_in,
        optimize_trend=optimize in (2, 3),
        optimize_others=optimize in (1, 3),
        log=bool(log),
        smooth=bool(smooth),
        weight_products=products,
        standardize_regressors=standardize >= 1,
        standardize_series=standardize == 2,
        missing_code=code if has_missing else None,
        missing_ranges=ranges,
        increments=bool(increments),
        regressor_titles=titles,
        readings=readings,
        forecasts=forecasts,
        forecast_data=forecast_data,
        record_format=record_format,
        columns=_columns(items, regressors + 2, record_format.fields),
    )


def _unquoted(text: str) -> str:
    return (
        text[1:-1].strip() if len(text) > 1 and text[0] in QUOTES and text[-1] in QUOTES else text
    )


def _components(items: Items) -> tuple[Trend | None, int | None, int]:
    numbers = items.numbers(2, 3)
    trend = _TRENDS[items.whole(numbers[0], "the trend", 0, 3)]
    period = items.whole(numbers[1], "the length of the cycle", 0, limits.PERIODS)
    regressors = items.whole(numbers[2], "the number of variables", 0, _MOST_REGRESSORS)
    if period == 1:
        raise items.error("a cycle has at least 2 steps; write 0 for none")
    if not (trend or period or regressors):
        raise items.error("the model is empty; choose a trend, a cycle or explanatory variables")
    return trend, period or None, regressors


def _weight_flags(items: Items, regressors: int) -> tuple[bool, int]:
    """Without regressors, the manual asks for dummy values."""
    products, standardize = items.numbers(8, 2)
    if not regressors:
        return False, 0
    return (
        bool(items.whole(products, "the first flag", 0, 1)),
        items.whole(standardize, "the second flag", 0, 2),
    )


def _range(items: Items) -> tuple[float, float]:
    start, end = items.numbers(11, 2)
    if end < start:
        raise items.error(f"the range ends ({end:g}) before it starts ({start:g}); swap the two")
    return start, end


def _forecasts(items: Items) -> tuple[int, ForecastData]:
    numbers = items.numbers(15, 3)
    steps = items.whole(numbers[0], "the number of forecasts", 0, limits.PERIODS)
    if not steps:
        return 0, "none"
    situation = items.whole(numbers[1], "the situation", 0, 3)
    if not items.whole(numbers[2], "the flag", 0, 1):
        return steps, "none"
    if situation < 2:
        items.warn("no further records are read, as the flag applies to situations 2 and 3 only")
        return steps, "none"
    return steps, "regressors" if situation == 2 else "all"


def _record_format(items: Items, needed: int) -> RecordFormat:
    line = items.line(16)
    quoted = re.match(f"[{QUOTES}]([^{QUOTES}]*)", line)
    try:
        record_format = parse_format(quoted[1] if quoted else line)
    except ValueError as error:
        raise items.error(f"in {quote(line)}, {error}") from None
    if record_format.fields < needed:
        raise items.error(
            f"the model needs {needed} fields (time, series and explanatory variables) and the "
            f"format reads {record_format.fields}"
        )
    return record_format


def _columns(items: Items, count: int, fields: int) -> tuple[int, ...]:
    columns = [items.whole(value, "a position", 1, fields) for value in items.numbers(17, count)]
    if len(set(columns)) < count:
        raise items.error("a position is repeated; give each column its own")
    return tuple(column - 1 for column in columns)
