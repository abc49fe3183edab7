"""Evenly spaced times, and the one rule that finds them from some of their members."""

import abc
import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from kfjax._core.times import DAY, DAYS_IN_YEAR, Times

# For each time its row, counted from the first, and whether it falls on that row.
Placed = tuple[Int[np.ndarray, " time"], Bool[np.ndarray, " time"]]

EVERY_DAY, WORKING_DAYS = "1111111", "1111100"
_MIDNIGHT = np.timedelta64(0, "us")


@dataclasses.dataclass(frozen=True)
class Spacing(abc.ABC):
    """The times `first`, `first + step`, ..., in the unit of the subclass."""

    first: Any
    step: Any

    @abc.abstractmethod
    def times(self, rows: np.ndarray) -> np.ndarray:
        """The numbers, or the `datetime64`, of these rows."""

    @abc.abstractmethod
    def _place(self, times: Times) -> Placed: ...

    @property
    @abc.abstractmethod
    def per_year(self) -> float | None:
        """The steps in a year, if that is known."""

    def place(self, times: Times) -> Placed:
        """Where other times fall. A year's number stands for that year, and the reverse."""
        values = times.values
        if times.are_numbers == isinstance(self, Numbers):
            return self._place(times)
        if isinstance(self, Numbers):
            years, whole = Months(0, 12).place(times)
            rows, on = self._place(Times(years + 1970))
            return rows, on & whole
        years = (np.clip(values, 0, 9999).astype(int) - 1970).astype("M8[Y]")
        stops = years + np.timedelta64(1, "Y")
        rows, on = self._place(Times(years.astype("M8[us]"), stops=stops.astype("M8[us]")))
        return rows, on & (years.astype(int) + 1970 == values)


@dataclasses.dataclass(frozen=True)
class Numbers(Spacing):
    """Counters, years and decimal years."""

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self.first + self.step * rows

    def _place(self, times: Times) -> Placed:
        rows = np.rint((times.values - self.first) / self.step).astype(np.int64)
        rounding = 0.2 * self.step * isinstance(self.step, float)
        return rows, np.abs(times.values - self.times(rows)) <= rounding

    @property
    def per_year(self) -> float | None:
        return 1 / self.step if 1000 <= self.first <= 2500 else None


@dataclasses.dataclass(frozen=True)
class Months(Spacing):
    """Periods of `step` months, from the month `first`, counted from January 1970.

    A period is named by its first day, by its last, or as the series itself names it.

    Attributes:
        lead: The series names it by a day that lies so many months after its first month.
        day: That day of the month, or the last if the month is shorter.
        working: Whether that day gives way to the nearest working day within the month.
        slack: The days by which the series' dates may miss it.
        clock: Their time of day.
    """

    lead: int = 0
    day: int = 1
    working: bool = False
    slack: int = 0
    clock: np.timedelta64 = _MIDNIGHT

    def times(self, rows: np.ndarray) -> np.ndarray:
        months = self.first + self.lead + self.step * rows
        return _day_in(months, self.day, self.working) + self.clock

    def _place(self, times: Times) -> Placed:
        months, days = _months(times.values), times.values.astype("M8[D]")
        rows, within = np.divmod(months - self.first, self.step)
        if times.stops is not None:
            whole = (days == _day_in(months, 1)) & (_months(times.stops) - months == self.step)
            return rows, whole & (within == 0)
        first, last = (
            (days == _day_in(months, day)) | (days == _day_in(months, day, True)) for day in (1, 31)
        )
        own = np.abs(days - self.times(rows).astype("M8[D]")) <= self.slack * DAY
        return rows, own | (first & (within == 0)) | (last & (within == self.step - 1))

    @property
    def per_year(self) -> float:
        return 12 / self.step


@dataclasses.dataclass(frozen=True)
class Days(Spacing):
    """Every `step`-th of the days that `week` marks, from the date `first`, on the local clock."""

    week: str = EVERY_DAY
    slack: int = 0
    clock: np.timedelta64 = _MIDNIGHT

    def times(self, rows: np.ndarray) -> np.ndarray:
        return np.busday_offset(self.first, self.step * rows, weekmask=self.week) + self.clock

    def _place(self, times: Times) -> Placed:
        days, slack = times.values.astype("M8[D]"), self.slack
        if times.stops is None:
            fits = (times.values == days + self.clock) | (times.values == days)
        else:  # A week stands for whichever of its days the series goes by.
            fits, slack = times.stops - times.values == self.step * DAY, self.step // 2
            days = days + slack * DAY
        counts = np.busday_count(
            np.minimum(days, self.first), np.maximum(days, self.first), self.week
        )
        rows = np.rint(np.where(days < self.first, -counts, counts) / self.step).astype(np.int64)
        return rows, fits & (np.abs(days - self.times(rows).astype("M8[D]")) <= slack * DAY)

    @property
    def per_year(self) -> float:
        return DAYS_IN_YEAR * self.week.count("1") / 7 / self.step


@dataclasses.dataclass(frozen=True)
class Ticks(Spacing):
    """Hours and shorter steps: of time that has `elapsed` in UTC, or else on the local clock."""

    elapsed: bool = False

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self.first + self.step * rows

    def _place(self, times: Times) -> Placed:
        zoned = self.elapsed and times.instants is not None
        rows, rest = np.divmod((times.instants if zoned else times.values) - self.first, self.step)
        on = (rest == _MIDNIGHT) & (zoned == self.elapsed)
        whole = times.stops is None or times.stops - times.values == self.step
        return rows.astype(np.int64), on & whole

    @property
    def per_year(self) -> float:
        return DAYS_IN_YEAR * (DAY / self.step)


def find_spacing(times: Times, lenient: bool = False) -> Spacing:
    """The spacing that most of these times have. They may be in any order, and have holes.

    Its `place` shows any that do not fit. A few that lie between the others count as such, since a
    finer spacing would turn the series into one with gaps at most times.

    Args:
        times: At least one.
        lenient: Take the finer spacing after all, and let dates shift within their week or month.
    """
    values = np.unique(times.values)
    if times.are_numbers:
        return _of_numbers(values)
    if times.stops is not None:
        return _of_periods(times)
    days = values.astype("M8[D]")
    if _are_months(days):
        return _of_months(values, lenient)
    twice = times.instants is not None and len(np.unique(times.instants)) > len(values)
    if (values - days == values[0] - days[0]).all() and not twice:
        return _of_days(days, values[0] - days[0], lenient)
    clocks = [times.values] if times.instants is None else [times.instants, times.values]
    options = [_of_ticks(np.unique(x), x is times.instants, lenient) for x in clocks]
    return max(options, key=lambda ticks: (ticks.place(times)[1].all(), ticks.step))


def _grid(counts: np.ndarray, lenient: bool, whole: bool = False) -> tuple[int, int]:
    """The first and the step of rising counts. Unless units are `whole`, the step has to occur."""
    steps = np.diff(counts)
    if not steps.size:
        return int(counts[0]), 1
    usual, finest = _commonest(steps), np.gcd.reduce(steps)
    fitting = counts[counts % usual == _commonest(counts % usual)]
    few = len(counts) >= 8 and len(counts) - len(fitting) <= max(len(counts) // 20, 1)
    if (lenient or not few) and (whole or finest == steps.min()):
        return int(counts[0]), int(finest)
    return int(fitting[0]), int(usual)


def _commonest(values: np.ndarray) -> Any:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]


def _of_numbers(values: np.ndarray) -> Numbers:
    if values.dtype.kind == "i":
        return Numbers(*_grid(values, lenient=True, whole=True))
    steps = np.diff(values) if len(values) > 1 else np.ones(1)
    single, usual = steps[steps < 1.5 * steps.min()], np.quantile(steps, 0.5, method="lower")
    if len(values) >= 8 and (steps < usual / 1.5).sum() <= 2 * max(len(values) // 20, 1):
        single = steps[np.abs(steps / usual - 1) < 0.3]
        if len(single) and steps.min() < usual / 1.5:  # The few shorter steps are of stray times.
            return Numbers(float(values[0]), float(single.mean()))
    counts = np.rint(steps / single.mean()) if len(single) > 1 else np.ones(len(steps))
    return Numbers(float(values[0]), float(steps.sum() / counts.sum()))


def _of_periods(times: Times) -> Spacing:
    assert times.stops is not None
    start, stop = times.values.min(), times.stops.min()
    days = int((stop - start) // DAY)
    if days >= 28 and _day_in(_months(start), 1) == start and _day_in(_months(stop), 1) == stop:
        return Months(int(_months(start)), int(_months(stop) - _months(start)))
    if days == 1:
        return Days(start.astype("M8[D]"), 1, _week(np.unique(times.values).astype("M8[D]"), True))
    if days:
        return Days(start.astype("M8[D]") + days // 2 * DAY, days, slack=days // 2)
    return Ticks(start, stop - start)


def _months(dates: Any) -> Any:
    return dates.astype("M8[M]").astype(np.int64)


def _day_in(months: Any, day: int, working: bool = False) -> Any:
    """That day of each month, or its last."""
    starts, stops = (np.asarray(months + k).astype("M8[M]").astype("M8[D]") for k in (0, 1))
    days = np.minimum(starts + (day - 1) * DAY, stops - DAY)
    return np.busday_offset(days, 0, "forward" if day == 1 else "backward") if working else days


def _usual_day(days: np.ndarray) -> tuple[float, int, bool]:
    """The share of the dates that fall on their usual day of the month, and that day."""
    months = _months(days)
    usual = int(_commonest((days - _day_in(months, 1)) // DAY)) + 1
    options = (1, False), (31, False), (usual, False), (1, True), (31, True)
    shares = [(days == _day_in(months, *option)).mean() for option in options]
    return max(shares), *options[int(np.argmax(shares))]


def _are_months(days: np.ndarray) -> bool:
    steps = np.diff(days) // DAY
    if not steps.size or steps.mean() < 20:
        return False
    if Months(0, 1).place(Times(days))[1].all() or _usual_day(days)[0] == 1:
        return True
    even = steps.size > 2 and 0 < np.gcd.reduce(steps) == steps.min()  # such as every four weeks
    return bool(np.median(steps) >= 27) and not even


def _of_months(values: np.ndarray, lenient: bool) -> Months:
    days = values.astype("M8[D]")
    first, step = _grid(np.unique(_months(days)), lenient, whole=True)
    share, day, working = _usual_day(days)
    at_ends = Months(0, 1).place(Times(days))[1].all()
    slack = 0 if share == 1 or at_ends or (share >= 0.75 and not lenient) else 31
    if working and share >= 0.75:
        slack = max(slack, 3)  # Holidays move such dates too.
    day_of_month = (days - _day_in(_months(days), 1)) // DAY + 1
    lead = first % step if 12 % step == 0 else 0  # Mid-month, a date names its calendar quarter.
    if np.median(day_of_month) >= 25 or np.median(day_of_month) <= 4:
        lead = step - 1 if np.median(day_of_month) >= 25 else 0
    return Months(first - lead, step, lead, day, working, slack, values[-1] - days[-1])


def _of_days(days: np.ndarray, clock: np.timedelta64, lenient: bool) -> Days:
    counts = days.astype(np.int64)
    if (week := _week(days, lenient)) != EVERY_DAY:
        return Days(days[np.is_busday(days, week)][0], 1, week, clock=clock)
    nearest = counts + (_commonest(counts % 7) - counts + 3) % 7 - 3
    steps = np.diff(counts)
    if lenient and (steps % 7).any() and np.median(steps) == 7 and np.diff(nearest).all():
        return Days(np.datetime64(int(nearest[0]), "D"), 7, slack=3, clock=clock)
    first, step = _grid(counts, lenient)
    return Days(np.datetime64(first, "D"), step, clock=clock)


def _week(days: np.ndarray, lenient: bool) -> str:
    """The days of the week that the series has, if chance cannot explain the lack of the others."""
    seen = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7)
    usual = seen > (0 if lenient else seen.max() / 10)
    if usual.sum() < 2 or np.median(np.diff(days) // DAY) > 3:
        return EVERY_DAY
    for mask in usual, usual | (np.arange(7) < 5):
        week = "".join(map(str, mask.astype(int)))
        possible = np.busday_count(days[0], days[-1] + DAY, week)
        others = (days[-1] - days[0]) // DAY + 1 - possible
        share_of_gaps = (possible - seen[mask].sum() + 1) / (possible + 2)
        if share_of_gaps**others < (0.1 if week == WORKING_DAYS else 1e-5):
            return week
    return EVERY_DAY


def _of_ticks(values: np.ndarray, elapsed: bool, lenient: bool) -> Ticks:
    unit = np.datetime_data(values.dtype)[0]
    first, step = _grid(values.astype(np.int64), lenient)
    return Ticks(np.datetime64(first, unit), np.timedelta64(step, unit), elapsed)  # type: ignore[call-overload]
