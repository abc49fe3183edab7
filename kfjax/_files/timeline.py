"""Put stamps on the time axis: the periods that a file means, its order and its gaps."""

import dataclasses
import datetime
import functools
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
from kfjax._files.clocks import MONTHS_IN, moved, start_times
from kfjax._files.stamps import ANNUAL_ROW, Stamp
from kfjax._files.terms import warn
from kfjax._labelled.axis import Rows, with_frequency
from kfjax._labelled.text import counted

FREQUENCIES = {
    "annual": "year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
    "hourly": "hour",
}
_NAMES = {unit: name for name, unit in FREQUENCIES.items()} | {"half": "half-yearly"}
_CLOCK_UNITS = ("hour", 3600), ("minute", 60), ("second", 1)
_HOUR, _INSTANT = np.timedelta64(1, "h"), np.timedelta64(1, "us")


@dataclasses.dataclass(frozen=True)
class Timeline:
    """Evenly spaced times.

    Attributes:
        spacing: Years are `Numbers` here.
        frequency: The spacing in words.
        times: Of each row.
        zone: Of the index, if the times have one.
        shift: Moves a time into the period that it counts for, as 24:00 does for the day it ends.
    """

    spacing: Spacing
    frequency: str
    times: Times
    zone: datetime.tzinfo | None = None
    shift: np.timedelta64 = 0 * _INSTANT

    @functools.cached_property
    def positions(self) -> Rows:
        """For each row, how many steps it is from the start."""
        return self.place(self.times)

    def place(self, times: Times) -> Rows:
        """The position of the period in which each time falls."""
        if not times.are_numbers:
            times = moved(times, self.shift)
        return self.spacing.place(times)[0]

    def index(self, first: int, count: int) -> pd.Index:
        """The index of `count` times from position `first`."""
        times, step = self.spacing.times(first + np.arange(count)), self.spacing.step
        if isinstance(self.spacing, Numbers):
            return pd.RangeIndex(times[0], times[-1] + step, step, name="time")
        whole = (times == times.astype("M8[s]")).all()
        index = pd.DatetimeIndex(times.astype("M8[s]") if whole else times, name="time")
        if isinstance(self.spacing, Months) and step < 6:
            return index.to_period("M" if step == 1 else "Q")
        if self.zone is not None and isinstance(self.spacing, Ticks):
            if self.spacing.elapsed:
                index = index.tz_localize("UTC").tz_convert(self.zone)
            else:
                index = index.tz_localize(self.zone, np.ones(count, bool), "shift_forward")
        return with_frequency(index, self.spacing)

    def label(self, position: int) -> str:
        """A time as messages show it."""
        return label(self.index(position, 1)[0])


def rows_of_one_unit(
    stamps: Sequence[Stamp],
    places: Sequence[str],
    filled: np.ndarray,
    frequency: str | None,
    notes: list[str],
) -> list[int]:
    """The rows to keep. Some offices list years, quarters and months in one column."""
    if len({stamp.unit for stamp in stamps}) == 1:
        return list(range(len(stamps)))
    rows = np.flatnonzero(filled).tolist() or list(range(len(stamps)))
    wanted = FREQUENCIES.get(frequency or "")
    if not any(stamps[row].unit == wanted for row in rows):
        plain = [
            row for row in rows if (stamps[row].unit, stamps[row].part) != ("year", ANNUAL_ROW)
        ]
        if plain and len(plain) < len(rows):
            notes.append(f"{counted(len(rows) - len(plain), 'annual row')} left out")
            rows = plain
        wanted = Counter(stamps[row].unit for row in rows).most_common(1)[0][0]
        if (odd := next((row for row in rows if stamps[row].unit != wanted), None)) is not None:
            raise ValueError(
                f"{places[odd]} holds a {stamps[odd].unit} and most rows a {wanted}; correct it, "
                "or keep one kind of row with an option such as --frequency "
                + (_NAMES[wanted] if wanted in FREQUENCIES.values() else "annual")
            )
    return [row for row, stamp in enumerate(stamps) if stamp.unit == wanted]


def build_timeline(
    stamps: Sequence[Stamp],
    places: Sequence[str],
    frequency: str | None,
    combine: bool,
    zone: datetime.tzinfo | None,
    names: Sequence[str] | None,
) -> Timeline:
    """Place stamps of one unit on the regular times that fit them, or those of `frequency`.

    Times of day count only if dates repeat, and rows are not to be combined. `names` gives the
    series of each row, if there are several.
    """
    unit, wanted = stamps[0].unit, FREQUENCIES.get(frequency or "")
    if unit in ("step", "year"):
        if wanted not in (None, "year"):
            raise ValueError(
                f"--frequency {frequency} needs dates, and the times are whole numbers"
            )
        times = Times(np.array([stamp.year for stamp in stamps], np.int64))
        years = "year" in (unit, wanted)
        spacing = Numbers(int(times.values.min()), 1) if years else find_spacing(times)
        timeline = Timeline(spacing, "annual" if years else in_words(spacing), times)
    else:
        clocks = {stamp.clock for stamp in stamps}
        finer = MONTHS_IN.get(wanted or unit, 0) < MONTHS_IN.get(unit, 0)
        if finer or (wanted == "hour" and clocks == {0}):
            raise ValueError(f"--frequency {frequency} is finer than the {unit}s in the file")
        times, zone = start_times(stamps, places, zone, names)
        # Hours from 1 to 24 are named by their end.
        shift = -_INSTANT if 86_400 in clocks and 0 not in clocks else 0 * _INSTANT
        days = (times.values + shift).astype("M8[D]")
        several = len(np.unique(times.values)) >= 1.5 * len(np.unique(days))
        if wanted == "hour" or (several and not (wanted or combine)):
            timeline = _of_clocks(times, zone, shift if wanted else None, places)
        else:
            spacing, more = _of_days(days, unit, wanted, places)
            words = "annual" if isinstance(spacing, Numbers) else in_words(spacing)
            timeline = Timeline(spacing, words, times, None, shift + more * DAY)
    _check_spread(timeline, places)
    return timeline


def in_words(spacing: Spacing) -> str:
    """A frequency as the description names it."""
    step = spacing.step
    if isinstance(spacing, Ticks):
        seconds = step / np.timedelta64(1, "s")
        unit, size = next(x for x in _CLOCK_UNITS if not seconds % x[1] or x[1] == 1)
        if seconds == size:
            return "hourly" if unit == "hour" else f"every {unit}"
        return f"every {seconds / size:g} {unit}s"
    if isinstance(spacing, Months):
        named = {months: _NAMES[unit] for unit, months in MONTHS_IN.items()}
        return named.get(step, f"every {step} months")
    if not isinstance(spacing, Days):
        return "indexed" if step == 1 else f"indexed in steps of {step}"
    if (week := spacing.week) != EVERY_DAY:
        return "working days" if week == WORKING_DAYS else f"{week.count('1')} days a week"
    every = f"every {step} days" if step % 7 else f"every {step // 7} weeks"
    return {1: "daily", 7: "weekly"}.get(step, every)


def _of_days(
    days: np.ndarray, unit: str, wanted: str | None, places: Sequence[str]
) -> tuple[Spacing, int]:
    """A file's dates stand for calendar periods, weeks, working days or days.

    Returns:
        Their spacing, and the days to add to a date to bring it nearest to its period's.
    """
    times, counts = Times(days.astype("M8[us]")), days.astype(np.int64)
    found = find_spacing(times, lenient=True)
    months = days.astype("M8[M]").astype(np.int64)
    if wanted is None and unit in MONTHS_IN and not isinstance(found, Months):
        wanted = unit
    if wanted is None and isinstance(found, Months) and len(set(months)) == len(set(counts)):
        # Just two times that are a quarter apart may be so by chance.
        step = found.step if found.step == 12 or len(set(counts)) > 2 else MONTHS_IN.get(unit, 1)
        wanted = next(name for name, length in MONTHS_IN.items() if step % length == 0)
    if wanted == "year":
        return Numbers(int(months.min()) // 12 + 1970, 1), 0
    if wanted in MONTHS_IN:
        step = MONTHS_IN[wanted]
        return Months(int(months.min()) // step * step, step), 0
    if wanted == "week":
        steps = np.diff(np.unique(counts))
        if steps.size and np.median(steps) < 6:  # Days make ISO weeks, from Monday to Sunday.
            return Days(np.busday_offset(days.min(), 0, "backward", "Mon"), 7), -3
        nearest = counts + (np.bincount(counts % 7).argmax() - counts + 3) % 7 - 3
        found = Days(np.datetime64(int(nearest.min()), "D"), 7, slack=3)
    elif wanted == "day" or (
        isinstance(found, Days) and found.step < 6 and found.week == EVERY_DAY
    ):
        found = Days(days.min(), 1)
    if not isinstance(found, Days) or not found.place(times)[1].all():
        raise _uneven(counts, "days", places)
    return found, 0


def _of_clocks(
    times: Times, zone: datetime.tzinfo | None, shift: np.timedelta64 | None, places: Sequence[str]
) -> Timeline:
    """Steps of less than a day. With a `shift`, the hours into which it moves the times."""
    moments = times.moments
    if shift is not None:
        local = times.values[moments.argmin()] + shift
        first = moments.min() + shift - (local - local.astype("M8[h]"))
        return Timeline(Ticks(first, _HOUR, zone is not None), "hourly", times, zone, shift)
    spacing = find_spacing(times)
    if not (isinstance(spacing, Ticks) and spacing.place(times)[1].all()):
        raise _uneven(moments.astype("M8[ms]").astype(np.int64) / 1000, "seconds", places)
    return Timeline(spacing, in_words(spacing), times, zone)


def _uneven(counts: np.ndarray, unit: str, places: Sequence[str]) -> ValueError:
    distinct = np.unique(counts)
    steps = np.diff(distinct)
    row = int(np.flatnonzero(counts == distinct[steps.argmin() + 1])[0])
    return ValueError(
        f"{places[row]}: the dates are unevenly spaced ({steps.min():.7g} {unit} here, mostly "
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
        warn(f"{far}; check that it is not mistyped")
    if not ordered and distinct.size == positions.size:
        against = steps < 0 if np.median(steps) > 0 else steps > 0
        warn(f"{places[int(against.argmax()) + 1]} is out of time order; the rows have been sorted")
