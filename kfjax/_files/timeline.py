"""Put stamps on a regular index: find the frequency, the order and the gaps."""

import datetime
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Int

from kfjax._files import limits
from kfjax._files.stamps import PARTS_IN_YEAR, Stamp

FREQUENCIES = {
    "annual": "year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
}
_NAMES = {unit: name for name, unit in FREQUENCIES.items()} | {"half": "half-yearly"}
_MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}
_EPOCH = datetime.date(1970, 1, 1).toordinal()

Integers = Int[np.ndarray, " rows"]


@dataclass(frozen=True)
class Timeline:
    """Evenly spaced times, counted in the `unit` from the year 0 (days and weeks: in days).

    Attributes:
        unit: A unit of `Stamp`, or "step" for a counter.
        start: The count of the first time.
        step: The distance between two times.
        positions: For each row, how many steps it is from the start.
    """

    unit: str
    start: int
    step: int
    positions: Integers

    @property
    def frequency(self) -> str:
        """The spacing in words."""
        if self.unit == "step":
            return "indexed" if self.step == 1 else f"indexed in steps of {self.step}"
        if self.unit == "week" and self.step > 7:
            return f"every {self.step // 7} weeks"
        return _NAMES[self.unit]

    def index(self, first: int, count: int) -> pd.Index:
        """The index of `count` times from position `first`."""
        start = self.start + first * self.step
        if self.unit in ("step", "year"):
            return pd.RangeIndex(start, start + count * self.step, self.step, name="time")
        if self.unit in ("day", "week"):
            day = np.datetime64(start - _EPOCH, "D")
            weekday = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")[(start - 1) % 7]
            freq = "D" if self.unit == "day" else f"{self.step // 7}W-{weekday}"
            return pd.date_range(day, periods=count, freq=freq, unit="s", name="time")
        year, month = divmod(start * _MONTHS_IN[self.unit], 12)
        if self.unit == "half":
            day = np.datetime64(datetime.date(year, month + 1, 1))
            return pd.date_range(day, periods=count, freq="6MS", unit="s", name="time")
        period = pd.Period(year=year, month=month + 1, freq="M").asfreq(self.unit[0].upper())
        return pd.period_range(period, periods=count, name="time")

    def label(self, position: int) -> str:
        """A time as messages show it."""
        time = self.index(position, 1)[0]
        return time.date().isoformat() if isinstance(time, pd.Timestamp) else str(time)


def rows_of_one_unit(
    stamps: Sequence[Stamp], places: Sequence[str], frequency: str | None
) -> list[int]:
    """The rows to keep. Some offices list years, quarters and months in one column."""
    units = Counter(stamp.unit for stamp in stamps)
    if len(units) == 1:
        return list(range(len(stamps)))
    if frequency and FREQUENCIES[frequency] in units:
        return [row for row, stamp in enumerate(stamps) if stamp.unit == FREQUENCIES[frequency]]
    usual = units.most_common(1)[0][0]
    odd = next(row for row, stamp in enumerate(stamps) if stamp.unit != usual)
    raise ValueError(
        f"{places[odd]} holds a {stamps[odd].unit} and most rows a {usual}; correct it, or keep "
        f"one kind of row with an option such as --frequency {_NAMES.get(usual, 'annual')}"
    )


def build_timeline(
    stamps: Sequence[Stamp], places: Sequence[str], frequency: str | None
) -> Timeline:
    """Place stamps of one unit on the regular times that fit them, or those of `frequency`."""
    unit, wanted = stamps[0].unit, FREQUENCIES.get(frequency or "")
    counts = np.array([_count(*pair) for pair in zip(stamps, places, strict=True)], dtype=np.int64)
    step = 1
    if unit in ("step", "year"):
        if wanted not in (None, "year"):
            raise ValueError(
                f"--frequency {frequency} needs dates, and the times are whole numbers"
            )
        unit = wanted or unit
        step = _common_step(counts) if unit == "step" else 1
    elif unit in ("day", "week"):
        unit = wanted or _unit_of_days(counts, places)
        if unit == "week":
            counts = _on_one_weekday(counts)
            step = 7 if wanted else max(7, _common_step(counts))
        elif unit != "day":
            counts = _months_of(counts) // _MONTHS_IN[unit]
    else:
        if wanted and _MONTHS_IN.get(wanted, 0) < _MONTHS_IN[unit]:
            raise ValueError(f"--frequency {frequency} is finer than the {unit}s in the file")
        unit = wanted or max(unit, _unit_of_months(counts), key=_MONTHS_IN.__getitem__)
        counts = counts // _MONTHS_IN[unit]
    timeline = Timeline(unit, int(counts.min()), step, (counts - counts.min()) // step)
    _check_spread(timeline, places)
    return timeline


def _count(stamp: Stamp, place: str) -> int:
    """Count a stamp in days, months or, for years and counters, as it is."""
    unit, year, part, day = stamp
    assert year is not None
    if unit in ("step", "year"):
        return year
    try:
        if unit == "day":
            return datetime.date(year, part, day).toordinal()
        if unit == "week":
            return datetime.date.fromisocalendar(year, part, 1).toordinal()
        if 1 <= part <= PARTS_IN_YEAR[unit] and 1 <= year <= datetime.MAXYEAR:
            return year * 12 + (part - 1) * _MONTHS_IN[unit]
    except (ValueError, OverflowError):
        pass
    if unit == "day":
        raise ValueError(
            f"{place}: there is no day {day} in month {part} of {year}; correct the date, or give "
            "--day-first or --month-first"
        )
    raise ValueError(f"{place}: there is no {unit} {part} in the year {year}; correct the time")


def _common_step(counts: Integers) -> int:
    return int(np.gcd.reduce(counts - counts.min())) or 1


def _months_of(days: Integers) -> Integers:
    return (days - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(int) + 1970 * 12


def _unit_of_months(months: Integers) -> str:
    """The longest unit that fits. Just two times that are a quarter apart may be so by chance."""
    step = _common_step(months)
    if step != 12 and np.unique(months).size <= 2:
        return "month"
    return next(unit for unit, length in _MONTHS_IN.items() if step % length == 0)


def _unit_of_days(days: Integers, places: Sequence[str]) -> str:
    """Find the frequency of dates, which may shift a little, as the last working day does."""
    distinct = np.unique(days)
    steps = np.diff(distinct)
    usual = np.median(steps) if steps.size else 1
    if usual < 6:
        return "day"
    months = _months_of(distinct)
    if usual >= 27 and np.diff(months).all() and not (steps.size > 2 and (steps == 28).all()):
        return _unit_of_months(months)
    if not (steps % 7).any():
        return "week"
    if usual == 7 and np.diff(_on_one_weekday(distinct)).all():
        return "week"
    row = int(np.flatnonzero(days == distinct[steps.argmin() + 1])[0])
    raise ValueError(
        f"{places[row]}: the dates are unevenly spaced ({steps.min()} days here, mostly "
        f"{usual:.0f}); correct the date, or choose the periods with --frequency"
    )


def _on_one_weekday(days: Integers) -> Integers:
    """Move each date to the nearest one on the most common weekday."""
    weekday = np.bincount(days % 7).argmax()
    return days + (weekday - days + 3) % 7 - 3


def _check_spread(timeline: Timeline, places: Sequence[str]) -> None:
    """Catch a mistyped year before its gap is filled, and say when rows had to be sorted."""
    positions = timeline.positions
    distinct = np.unique(positions)
    if distinct.size < 2:
        return
    jumps = np.diff(distinct)
    widest, span = int(jumps.argmax()), int(distinct[-1]) + 1
    jump = int(jumps[widest])
    stray = int(distinct[widest if widest + 1 < distinct.size / 2 else widest + 1])
    row = int(np.flatnonzero(positions == stray)[0])
    far = f"{places[row]}: {timeline.label(stray)} is {jump:,} periods from the next nearest time"
    if span > limits.PERIODS:
        cause = f"{far}, so " if jump > 1 else ""
        raise ValueError(
            f"{cause}the series would have {span:,} periods, over the limit of "
            f"{limits.PERIODS:,}; correct the time, or shorten the series"
        )
    steps = np.diff(positions)
    ordered = (steps >= 0).all() or (steps <= 0).all()
    alone = stray in (distinct[0], distinct[-1]) and jump > 10 * max(1, np.median(jumps))
    if (jump > 1000 and jump > 20 * (span - jump)) or (alone and not ordered):
        raise ValueError(f"{far}; correct it, or start the line with # to skip it")
    if jump > max(24, span - jump):
        warnings.warn(f"{far}; check that it is not mistyped", stacklevel=2)
    if not ordered and distinct.size == positions.size:
        against = steps < 0 if np.median(steps) > 0 else steps > 0
        warnings.warn(
            f"{places[int(against.argmax()) + 1]} is out of time order; the rows have been sorted",
            stacklevel=2,
        )
