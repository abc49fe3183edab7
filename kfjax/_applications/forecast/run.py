"""`kf.forecast_many`: series of any kind in, and one table of forecasts out."""

import collections
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kfjax._applications.forecast.combination import FEWEST, MEMBERS, SIMPLE, combined, last_value
from kfjax._applications.forecast.week import week_in
from kfjax._core.arrays import check_count, warn
from kfjax._files.panels import LONG_COLUMNS
from kfjax._labelled.axis import TimeAxis, find_axis, season_of
from kfjax._labelled.outline import check_size
from kfjax._labelled.sample import as_table, values_on_axis
from kfjax._labelled.setup import Settings, in_float64

COLUMNS = ["forecast", "forecast_lower", "forecast_upper"]

_SHORT, _WINDOW = 128, 512  # the two lengths that are compiled; older values are left out
_NAMED = 10  # series in a warning


class Series(NamedTuple):
    """The values from the first observation to the last, after which come the rows from `end`."""

    name: Hashable
    y: np.ndarray
    axis: TimeAxis
    end: int
    period: int
    week: int  # its steps, if the season is a day, and otherwise 0


def forecast_many(
    data: Any,
    steps: int,
    period: int | None = None,
    confidence: float = 0.95,
    *,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Forecast each of many series, with no model to choose.

    Each forecast is a weighted average of eight models: four trends with a season and noise, on the
    data and on their logarithm. It is negative only if the series has been.

    Args:
        data: A frame with a column for each series; a list or a dictionary of series, each with
            its own times; or a long frame with the columns `unique_id`, `ds` and `y`.
        steps: How far to forecast, from each series' own last value.
        period: The steps in a season, or 1 for none. By default it follows from the dates: a year
            for weeks, months and quarters, a week for days, and a day for shorter steps. Those
            also get the pattern of the week, if three weeks or more show one.
        confidence: Of the limits.
        progress: Whether to show progress on standard error. By default a long run does.

    Returns:
        A row for each series and time, in the order given: `series`, `time`, `forecast`,
        `forecast_lower`, `forecast_upper`, and the `models` that made it.
    """
    return forecasts_of(series_in(data, period), steps, confidence, progress)


def series_in(data: Any, period: float | None) -> list[Series]:
    """Each series on its axis, with a warning of those that are empty or hold inf."""
    if period is not None and not (np.isscalar(period) and 1 <= period < np.inf):  # type: ignore[operator]
        raise ValueError(f"period must be a number of steps, such as 12, or 1, not {period!r}.")
    found, infinite = [], []
    for names, values, axis in _blocks(data):
        own = round(period or season_of(axis) or 1)
        week = 0 if period else _steps_in_a_week(axis, own)
        for name, y in zip(names, values.T, strict=True):
            infinite += [name] * bool(np.isinf(y).any())
            rows = np.flatnonzero(np.isfinite(y))
            first, end = (rows[0], rows[-1] + 1) if len(rows) else (len(y), len(y))
            y = np.where(np.isfinite(y), y, np.nan)[first:end]
            found.append(Series(name, y, axis, int(end), own, week))
    if not found:
        raise ValueError("There are no series. Give a frame with a column for each, or a list.")
    _warn_of(infinite, "hold inf, which is taken as a gap")
    _warn_of([x.name for x in found if not len(x.y)], "have no values, so their forecasts are NaN")
    return found


def _steps_in_a_week(axis: TimeAxis, period: int) -> int:
    is_day = period > 1 and abs((axis.per_year or 0) / period - 365.25) < 0.1
    return 7 * period if is_day else 0


def _warn_of(names: list, fault: str) -> None:
    if names:
        more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
        warn(f"These series {fault}: {', '.join(map(repr, names[:_NAMED]))}{more}.")


def _blocks(data: Any) -> Iterator[tuple[Any, np.ndarray, TimeAxis]]:
    """Series that share an axis: their names, their values by row and column, and that axis."""
    if isinstance(data, pd.DataFrame) and set(LONG_COLUMNS) <= set(data.columns):
        if (unnamed := data["unique_id"].isna()).any():
            raise ValueError(f"Row {unnamed.idxmax()} has no unique_id. Fill it in, or drop it.")
        data = dict(iter(data.set_index("ds").groupby("unique_id", sort=False, observed=True)["y"]))
    if isinstance(data, pd.DataFrame):
        values, axis, _ = values_on_axis(as_table(data))
        yield data.columns, values, axis
        return
    if getattr(data, "ndim", 0) == 1:
        data = [data]
    if not isinstance(data, Mapping | list | tuple):
        raise ValueError(
            "data must be a DataFrame with a column for each series, or a list of series, not "
            f"{type(data).__name__}. For the rows of an array, pass list(array)."
        )
    for key, y in data.items() if isinstance(data, Mapping) else enumerate(data):
        name = key if isinstance(data, Mapping) or getattr(y, "name", None) is None else y.name
        try:
            if np.ndim(y) != 1:
                raise ValueError(f"It has shape {np.shape(y)}, but needs shape (time,).")
            if len(y):
                values, axis, _ = values_on_axis(as_table(y))
            else:
                values, axis = np.zeros((0, 1)), find_axis([0])[0]
            yield [name], values, axis
        except ValueError as error:
            raise ValueError(f"The series {name!r} cannot be read. {error}") from None


@in_float64
def forecasts_of(
    series: list[Series], steps: int, confidence: float, progress: bool | None = None
) -> pd.DataFrame:
    """The table of `forecast_many`."""
    steps, confidence = check_count(steps, "steps"), Settings(confidence).confidence
    quantiles, models = np.full((len(series), 3, steps), np.nan), np.full(len(series), "", object)
    groups, recent = collections.defaultdict(list), [_recent(x) for x in series]
    weeks = {i: week for i, x in enumerate(series) if (week := week_in(x.y, x.period, x.week))}
    for i, week in weeks.items():
        recent[i] = week.taken_from(recent[i])
    for i, (x, y) in enumerate(zip(series, recent, strict=True)):
        if (~np.isnan(y)).sum() >= FEWEST and np.nanmin(y) < np.nanmax(y):
            groups[x.period, _SHORT if len(y) <= _SHORT else _window(x.period)].append(i)
    for (period, length), members in groups.items():
        check_size(length + steps, period + 3)
        ys = np.full((len(members), length), np.nan)
        for row, i in zip(ys, members, strict=True):
            row[: len(recent[i])] = recent[i]
        found = combined(ys, period, steps, confidence, progress)
        quantiles[members] = found.quantiles
        for i, used, seasonal in zip(members, found.used, found.seasonal, strict=True):
            names = ", ".join(name for name, on in zip(MEMBERS, used, strict=True) if on)
            models[i] = names + f"; season of {period}" * bool(seasonal)
    for i, x in enumerate(series):
        if len(x.y) and not np.isfinite(quantiles[i]).all():
            quantiles[i], models[i] = last_value(recent[i], steps, confidence), SIMPLE
        if i in weeks:
            quantiles[i] = weeks[i].put_into(quantiles[i])
            models[i] += f"; week of {x.week}"
        if not (x.y < 0).any():
            quantiles[i] = np.maximum(quantiles[i], 0)
    names = pd.Index([x.name for x in series], tupleize_cols=False)
    columns = {"series": names.repeat(steps), "time": _times(series, steps)}
    columns |= dict(zip(COLUMNS, quantiles.transpose(1, 0, 2).reshape(3, -1), strict=True))
    return pd.DataFrame(columns | {"models": models.repeat(steps)})


def _window(period: int) -> int:
    return max(_WINDOW, 4 * period)


def _recent(series: Series) -> np.ndarray:
    y = series.y[-_window(series.period) :]
    return y[np.isfinite(y).argmax() :] if len(y) else y


def _times(series: list[Series], steps: int) -> pd.Index:
    longer, parts = {}, []
    for x in series:
        if id(x.axis) not in longer:
            longer[id(x.axis)] = x.axis.resized(len(x.axis) + steps).index
        parts.append(longer[id(x.axis)][x.end : x.end + steps])
    return parts[0].append(parts[1:])
