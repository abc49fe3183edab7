"""Put stamps on the time axis: the periods that a file means, its order and its gaps."""

import dataclasses
import datetime
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from kfjax._core.spacing import (
    EVERY_DAY,
    WORKING_DAYS,
    Days,
    Months,
    Numbers,
    Spacing,
    Ticks,
    find_spacing,
)
from kfjax._core.times import DAY, Times, label
from kfjax._files import limits
from kfjax._files.stamps import PARTS_IN_YEAR, Stamp
from kfjax._labelled.axis import Rows, with_frequency

FREQUENCIES = {
    "annual": "year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
}
_NAMES = {unit: name for name, unit in FREQUENCIES.items()} | {"half": "half-yearly"}
_MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}


@dataclasses.dataclass(frozen=True)
class Timeline:
    """Evenly spaced times.

    Attributes:
        spacing: Years are `Numbers` here.
        frequency: The spacing in words.
        positions: For each row, how many steps it is from the start.
        offset: From UTC, in seconds, if the times have one.
    """

    spacing: Spacing
    frequency: str
    positions: Rows
    offset: int | None = None

    def index(self, first: int, count: int) -> pd.Index:
        """The index of `count` times from position `first`."""
        times, step = self.spacing.times(first + np.arange(count)), self.spacing.step
        if isinstance(self.spacing, Numbers):
            return pd.RangeIndex(times[0], times[-1] + step, step, name="time")
        whole = (times == times.astype("M8[s]")).all()
        index = pd.DatetimeIndex(times.astype("M8[s]") if whole else times, name="time")
        if isinstance(self.spacing, Months) and step < 6:
            return index.to_period("M" if step == 1 else "Q")
        if self.offset is not None:
            zone = datetime.timezone(datetime.timedelta(seconds=self.offset))
            index = index.tz_localize("UTC").tz_convert(zone)
        return with_frequency(index, self.spacing)

    def label(self, position: int) -> str:
        """A time as messages show it."""
        return label(self.index(position, 1)[0])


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
    stamps: Sequence[Stamp], places: Sequence[str], frequency: str | None, combine: bool
) -> Timeline:
    """Place stamps of one unit on the regular times that fit them, or those of `frequency`.

    Times of day count only if dates repeat, and rows are not to be combined.
    """
    unit, wanted = stamps[0].unit, FREQUENCIES.get(frequency or "")
    if unit in ("step", "year"):
        if wanted not in (None, "year"):
            raise ValueError(
                f"--frequency {frequency} needs dates, and the times are whole numbers"
            )
        timeline = _of_numbers(np.array([stamp.year for stamp in stamps], np.int64), wanted or unit)
    else:
        if wanted and _MONTHS_IN.get(wanted, 0) < _MONTHS_IN.get(unit, 0):
            raise ValueError(f"--frequency {frequency} is finer than the {unit}s in the file")
        ordinals = [_day(*pair).toordinal() for pair in zip(stamps, places, strict=True)]
        days = np.datetime64("0001-01-01") + (np.array(ordinals) - 1) * DAY
        clocks = len({(day, stamp.clock) for day, stamp in zip(ordinals, stamps, strict=True)})
        if clocks > 1.5 * len(set(ordinals)) and not (wanted or combine):
            timeline = _of_clocks(days, stamps, places)
        else:
            timeline = _of_days(days, unit, wanted, places)
    _check_spread(timeline, places)
    return timeline


def _day(stamp: Stamp, place: str) -> datetime.date:
    """The first day of a stamp."""
    unit, year, part, day, *_ = stamp
    assert year is not None
    try:
        if unit == "day":
            return datetime.date(year, part, day)
        if unit == "week":
            return datetime.date.fromisocalendar(year, part, 1)
        if 1 <= part <= PARTS_IN_YEAR[unit]:
            return datetime.date(year, (part - 1) * _MONTHS_IN[unit] + 1, 1)
    except (ValueError, OverflowError):
        pass
    if unit == "day":
        raise ValueError(
            f"{place}: there is no day {day} in month {part} of {year}; correct the date, or give "
            "--day-first or --month-first"
        )
    raise ValueError(f"{place}: there is no {unit} {part} in the year {year}; correct the time")


def _of_numbers(numbers: np.ndarray, unit: str) -> Timeline:
    spacing = Numbers(int(numbers.min()), 1) if unit == "year" else find_spacing(Times(numbers))
    words = "indexed" if spacing.step == 1 else f"indexed in steps of {spacing.step}"
    return Timeline(spacing, _NAMES.get(unit, words), (numbers - spacing.first) // spacing.step)


def _of_days(days: np.ndarray, unit: str, wanted: str | None, places: Sequence[str]) -> Timeline:
    """A file's dates stand for calendar periods, weeks, working days or days."""
    times, counts = Times(days.astype("M8[us]")), days.astype(np.int64)
    found = find_spacing(times, lenient=True)
    months = days.astype("M8[M]").astype(np.int64)
    if wanted is None and unit in _MONTHS_IN and not isinstance(found, Months):
        wanted = unit
    if wanted is None and isinstance(found, Months) and _one_in_each(months, counts):
        # Just two times that are a quarter apart may be so by chance.
        step = found.step if found.step == 12 or len(set(counts)) > 2 else _MONTHS_IN.get(unit, 1)
        wanted = next(name for name, length in _MONTHS_IN.items() if step % length == 0)
    if wanted == "year":
        return _of_numbers(months // 12 + 1970, wanted)
    if wanted in _MONTHS_IN:
        periods, step = months // _MONTHS_IN[wanted], _MONTHS_IN[wanted]
        return Timeline(
            Months(int(periods.min()) * step, step), _NAMES[wanted], periods - periods.min()
        )
    if wanted == "week":
        nearest = counts + (np.bincount(counts % 7).argmax() - counts + 3) % 7 - 3
        found = Days(np.datetime64(int(nearest.min()), "D"), 7, slack=3)
    elif wanted == "day" or (
        isinstance(found, Days) and found.step < 6 and found.week == EVERY_DAY
    ):
        found = Days(days.min(), 1)
    if not isinstance(found, Days) or not found.place(times)[1].all():
        raise _uneven(counts, "days", places)
    words = {1: "daily", 7: "weekly"}.get(found.step) or (
        f"every {found.step} days" if found.step % 7 else f"every {found.step // 7} weeks"
    )
    if found.week != EVERY_DAY:
        words = (
            "working days" if found.week == WORKING_DAYS else f"{found.week.count('1')} days a week"
        )
    return Timeline(found, words, found.place(times)[0])


def _one_in_each(months: np.ndarray, days: np.ndarray) -> bool:
    return len(set(months)) == len(set(days))


def _of_clocks(days: np.ndarray, stamps: Sequence[Stamp], places: Sequence[str]) -> Timeline:
    """Offsets from UTC are taken off, so that a change of the clocks leaves the steps even."""
    offsets = {stamp.offset for stamp in stamps}
    if None in offsets and len(offsets) > 1:
        row = next(row for row, stamp in enumerate(stamps) if stamp.offset is None)
        raise ValueError(f"{places[row]} lacks the offset from UTC that other times have; add it")
    seconds = np.array([stamp.clock - (stamp.offset or 0) for stamp in stamps])
    times = Times(days + np.rint(seconds * 1e6).astype("m8[us]"))
    spacing = find_spacing(times)
    positions, on = spacing.place(times)
    if not (isinstance(spacing, Ticks) and on.all()):
        raise _uneven(times.values.astype("M8[s]").astype(np.int64), "seconds", places)
    step = spacing.step / np.timedelta64(1, "s")
    words = f"every {step:g} seconds" if step % 60 else f"every {step / 60:g} minutes"
    offset = offsets.pop() if len(offsets) == 1 else 0
    return Timeline(spacing, "hourly" if step == 3600 else words, positions, offset)


def _uneven(counts: np.ndarray, unit: str, places: Sequence[str]) -> ValueError:
    distinct = np.unique(counts)
    steps = np.diff(distinct)
    row = int(np.flatnonzero(counts == distinct[steps.argmin() + 1])[0])
    return ValueError(
        f"{places[row]}: the dates are unevenly spaced ({steps.min()} {unit} here, mostly "
        f"{np.median(steps):.0f}); correct the date, or choose the periods with --frequency"
    )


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
