"""The time axis: evenly spaced times under the caller's own kind of label."""

import contextlib
import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from kfjax._core.spacing import (
    WORKING_DAYS,
    Days,
    Months,
    Numbers,
    Placed,
    Spacing,
    Ticks,
    find_spacing,
)
from kfjax._core.times import Times, label, read_times

Rows = Int[np.ndarray, " _"]

_MOST_FILLED = 500_000
_UNITS = {"year": 1.0, "half-year": 2.0, "quarter": 4.0, "month": 12.0, "week": 365.25 / 7}
_UNITS |= {"working day": 365.25 * 5 / 7, "day": 365.25, "hour": 365.25 * 24}
_UNITS |= {"minute": 365.25 * 24 * 60, "second": 365.25 * 24 * 3600}
# Frequencies that only pandas knows, by the start of their names.
_OF_PANDAS = re.compile(r"\d*(SM|c?bh|WOM|LWOM|RE)")


@dataclasses.dataclass(frozen=True, eq=False)
class TimeAxis:
    """The times of an analysis, oldest first, with none left out. `len(axis)` counts them.

    A component gets one in `on_time_axis`.

    Attributes:
        index: The times, labelled as those of the data were.
    """

    index: pd.Index
    _spacing: Spacing = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def per_year(self) -> float | None:
        """The steps in a year, or `None` for a counter. Numbers from 1000 to 2500 are years."""
        is_counter = isinstance(self._spacing, Numbers) and self.index[-1] > 3000
        return None if is_counter else self._spacing.per_year

    @property
    def unit(self) -> str:
        """The word for one step, such as "month" or "working day", and otherwise "step"."""
        known = (name for name, n in _UNITS.items() if abs((self.per_year or 0) / n - 1) < 0.05)
        return next(known, "step")

    def resized(self, length: int) -> "TimeAxis":
        """Its first `length` times, which may run past its end."""
        if length <= len(self):
            return dataclasses.replace(self, index=self.index[:length])
        index = _filled(self._spacing, self.index, np.arange(len(self)), length)
        return dataclasses.replace(self, index=index)

    def rows(self, times: Any, what: str = "the labels") -> Rows:
        """The row of each time. It is negative before the axis, and may lie past its end.

        Raises:
            ValueError: If a time is repeated, or falls between two rows. `what` names them there.
        """
        index, zone = as_index(times, what), getattr(self.index, "tz", None)
        by_clock = isinstance(self._spacing, Ticks) and isinstance(index, pd.DatetimeIndex)
        if by_clock and (zone is None) != (index.tz is None):
            raise ValueError(
                f"The time {label(index[0])} in {what} has {'a' if index.tz else 'no'} time "
                f"zone, unlike {label(self.index[0])} in the series. Use tz_localize on one."
            )
        # Days and months in another zone go by their own clock, unless they are these instants.
        if zone is not None and getattr(index, "tz", None) is not None:
            here = index.tz_convert(zone)
            if isinstance(self._spacing, Ticks) or set(here.time) <= set(self.index.time):
                index = here
        example = " and ".join(map(label, self.index[:2]))
        remedy = f"which begins with {example}. Correct it, or use the index of the series"
        return _checked(self._spacing.place(read_times(index)), index, what, remedy)

    def row(self, time: Any) -> int:
        """The row of one of its times. A longer period, such as "1983", gives its first row."""
        if isinstance(time, pd.Period) or len(re.findall(r"\d+", str(time))) < 3:
            return self.between(time)[0]
        index = as_index([time], "the event")
        if getattr(index, "tz", "") is None and getattr(self.index, "tz", None) is not None:
            index = index.tz_localize(self.index.tz, [True], "shift_forward")
        row = int(self.rows(index, "the event")[0])
        return row if 0 <= row < len(self) else self.between(time)[0]

    def between(self, first: Any, last: Any = None) -> range:
        """The rows from one time up to and including another. A year names all its months."""
        ends, index = [first, first if last is None else last], self.index
        try:
            if isinstance(self._spacing, Numbers):
                low, high = (float(str(end)) for end in ends)
                rows = range(*np.searchsorted(index.to_numpy(float), [low - 1e-3, high + 1e-3]))
            else:
                rows = range(len(index))[index.slice_indexer(*map(self._written, ends, ("S", "E")))]
        except (KeyError, ValueError, TypeError, OverflowError):
            rows = range(0)
        if not rows:
            wanted = " to ".join(repr(label(end)) for end in dict.fromkeys(ends))
            raise ValueError(
                f"The series has no time {wanted}. "
                f"Give one from {label(index[0])} to {label(index[-1])}, written like those."
            )
        return rows

    def _written(self, time: Any, side: str) -> str:
        """The start or the end of a time, as the index can look it up."""
        if isinstance(self.index, pd.DatetimeIndex) and "Q" in str(time).upper():
            return str((time if isinstance(time, pd.Period) else pd.Period(time)).asfreq("M", side))
        if isinstance(self._spacing, Months) and len(re.findall(r"\d+", str(time))) >= 3:
            with contextlib.suppress(ValueError):
                row = self.rows([time])[0]
                time = self.index[row] if 0 <= row < len(self) else time
        return label(time)


def find_axis(labels: Any, lenient: bool = False) -> tuple[TimeAxis, Rows]:
    """The axis that holds these times, and the row of each. See `find_spacing` for `lenient`."""
    index = as_index(labels, "the index")
    times = read_times(index)
    spacing = _spacing_of(index, times, lenient)
    remedy = (
        "so the times are not evenly spaced. Correct or drop it, or put the series on a regular "
        "index first, as with series.resample('D').mean()"
    )
    rows = _checked(spacing.place(times), index, "the index", remedy)
    if (count := int(rows.max()) + 1) > max(_MOST_FILLED, 2 * len(index)):
        first, last = (label(index[row]) for row in (rows.argmin(), rows.argmax()))
        raise ValueError(
            f"The {len(index)} times from {first} to {last} span {count:,} steps. "
            "Look for a mistyped time."
        )
    return TimeAxis(_filled(spacing, index, rows, count), spacing), rows


def rows_among(axis: TimeAxis, times: Any, what: str) -> Rows:
    """`axis.rows`, but of a finer series only the axis' own times count. Others come before it."""
    try:
        return axis.rows(times, what)
    except ValueError as error:
        try:
            own, index = find_axis(times)[0], as_index(times, what)
            last = axis._spacing.place(read_times(own.index[-1:]))[0][0]
            count = int(np.clip(last + 1, len(axis), len(axis) + len(index)))
            rows = axis.resized(count).index.get_indexer(index)
        except (ValueError, TypeError):
            raise error from None
        if (rows < 0).all():
            raise
        return np.where(rows < 0, -1 - np.arange(len(rows)), rows)


def as_index(labels: Any, what: str) -> pd.Index:
    """The labels as numbers, periods or dates."""
    are_dates = isinstance(labels, np.ndarray) and labels.dtype.kind == "M"
    index = pd.DatetimeIndex(labels) if are_dates else labels
    index = index if isinstance(index, pd.Index) else pd.Index(list(index))
    try:
        times = read_times(index)
    except ValueError as error:
        raise ValueError(
            f"The labels in {what} are not times: {error}. Use years, periods or dates "
            "(pd.to_datetime), or number the rows with reset_index(drop=True)."
        ) from None
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index
    if times.are_numbers:
        return pd.Index(times.values, name=index.name)
    if times.stops is not None:
        return pd.PeriodIndex(list(map(pd.Period, index)), name=index.name)
    # Offsets that change, as with summer time, stand for instants.
    offsets = {pd.Timestamp(time).utcoffset() for time in index[:: max(len(index) // 50, 1)]}
    if offsets == {None} or len(np.unique(times.values - times.values.astype("M8[D]"))) == 1:
        return pd.DatetimeIndex(times.values, name=index.name)
    return pd.to_datetime(index.astype(str), format="ISO8601", utc=len(offsets) > 1)


def _checked(placed: Placed, index: pd.Index, what: str, remedy: str) -> Rows:
    rows, on = placed
    if not on.all():
        raise ValueError(
            f"The time {label(index[~on].min())} in {what} is off the time axis, {remedy}."
        )
    if (repeated := pd.Index(rows).duplicated()).any():
        raise ValueError(
            f"The time {label(index[repeated].min())} occurs twice in {what}. "
            "Keep one row for each time."
        )
    return rows


def _spacing_of(index: pd.Index, times: Times, lenient: bool) -> Spacing:
    if isinstance(index, pd.DatetimeIndex):
        rising = index.sort_values()
        frequency = rising.freq or pd.DatetimeIndex(rising, freq="infer").freq
        has_holidays = isinstance(frequency, pd.offsets.CustomBusinessDay) and frequency.holidays
        if has_holidays or (frequency is not None and _OF_PANDAS.match(frequency.freqstr)):
            return _OfPandas(times.values.min(), frequency)
        if rising.freq is not None and len(index) < 30:  # It tells more than a few times do.
            first = rising[0]
            if rising.unit == "ns" and not first.nanosecond:  # 30 steps may run past 2262.
                first = first.as_unit("us")
            times = read_times(pd.date_range(first, periods=30, freq=rising.freq))
    return find_spacing(times, lenient)


@dataclasses.dataclass(frozen=True)
class _OfPandas(Spacing):
    """The step is one of pandas' offsets, such as twice a month or the hours of business."""

    def times(self, rows: np.ndarray) -> np.ndarray:
        return pd.date_range(self.first, periods=rows.max() + 1, freq=self.step).to_numpy()[rows]

    def _place(self, times: Times) -> Placed:
        rows = pd.date_range(self.first, times.values.max(), freq=self.step).get_indexer(
            times.values
        )
        early = times.values < self.first
        return np.where(early, -early.cumsum(), rows), early | (rows >= 0)

    @property
    def per_year(self) -> float:
        return 480 * 365.25 / (np.ptp(self.times(np.array([0, 480]))) / np.timedelta64(1, "D"))


def _filled(spacing: Spacing, given: pd.Index, rows: Rows, count: int) -> pd.Index:
    """The index of `count` rows: the `given` labels at their rows, and their like between."""
    if given.dtype.kind == "i":
        stop = spacing.first + count * spacing.step
        return pd.RangeIndex(spacing.first, stop, spacing.step, name=given.name)
    index, lacking = given, np.setdiff1d(np.arange(count), rows)
    if lacking.size:
        more = pd.Index(spacing.times(lacking), name=given.name)
        if isinstance(given, pd.PeriodIndex):
            more = more.to_period(given.freq)
        elif isinstance(given, pd.DatetimeIndex):
            if isinstance(spacing, Ticks) and spacing.elapsed:
                more = more.tz_localize("UTC").tz_convert(given.tz)
            else:
                more = more.tz_localize(given.tz, np.ones(len(more), bool), "shift_forward")
            with contextlib.suppress(ValueError):  # Nanoseconds reach only from 1677 to 2262.
                more = more.as_unit(given.unit)
            index = given.as_unit(more.unit)
        index = index.append(more)
    index = index[np.argsort(np.append(rows, lacking))]
    return (
        with_frequency(index, spacing, given.freq) if isinstance(index, pd.DatetimeIndex) else index
    )


def with_frequency(index: pd.DatetimeIndex, spacing: Spacing, given: Any = None) -> pd.Index:
    """Consecutive times of a spacing, with pandas' name for their frequency if it has one."""
    if isinstance(spacing, _OfPandas):
        given = spacing.step
    elif isinstance(spacing, Days) and spacing.week == WORKING_DAYS:
        given = "B"
    elif isinstance(spacing, Days) and given is None:
        weeks, days = divmod(spacing.step, 7)
        given = f"{spacing.step}D" if days else pd.offsets.Week(weeks, weekday=index[0].weekday())
    elif isinstance(spacing, Months) and given is None and spacing.step == 6:
        given = "6MS"
    elif isinstance(spacing, Ticks) and given is None and len(index) < 3:
        given = pd.Timedelta(spacing.step)
    for frequency in given or "infer", "infer":
        with contextlib.suppress(Exception):  # pytz has its own errors for a skipped midnight.
            return pd.DatetimeIndex(index, freq=frequency)
    return index


def season_of(axis: TimeAxis) -> int | None:
    """The steps in the shortest cycle of the calendar: a year, a week or a day."""
    per_year = axis.per_year or 0
    steps = per_year / (1 if per_year < 100 else _UNITS["week"] if per_year < 700 else 365.25)
    return round(steps) if steps >= 1.9 else None
