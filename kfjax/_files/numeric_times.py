"""Numbers that stand for times: years, digits run together, and counts from an epoch."""

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from kfjax._files.grid import DAY_ZERO
from kfjax._files.numbers import any_number
from kfjax._files.stamps import ANNUAL_ROW, PARTS_IN_YEAR, Stamp

_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
_DIGITS_ONLY = {
    "clock": re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([01]\d|2[0-4])([0-5]\d){0,2}"),
    "day": re.compile(r"([12]\d{3})(0[1-9]|1[0-2])([0-3]\d)"),
    "month": re.compile(r"(1[5-9]\d\d|2[0-2]\d\d)(0[1-9]|1[0-3])"),
    "quarter": re.compile(r"(1[89]\d\d|20\d\d)([1-4])"),
}


def numbers_as_stamps(
    cells: Sequence[str], role: str | None, epoch: datetime.datetime = DAY_ZERO
) -> list[Stamp] | None:
    """Read numbers as calendar times if they are: 2024, 202401, 20240131, 2024.042 or 45322.

    One mistyped number does not turn the rest into a counter; it is refused later on.
    """
    values = [value for value in map(any_number, cells) if value is not None]
    if len(values) < len(cells):
        return None
    if all(re.fullmatch(r"(0?[1-9]|1[0-2])\.[12]\d{3}", cell) for cell in cells):
        stamps = [Stamp("month", int(cell[-4:]), int(cell[:-5])) for cell in cells]
        if len({stamp.part for stamp in stamps}) > 3:
            return stamps
    if not all(value.is_integer() and abs(value) < 1e15 for value in values):
        if role in ("date", "time") and all(10_000 < value < 80_000 for value in values):
            return [_after(epoch, round(value * 86_400)) for value in values]
        return _decimal_years(values) if all(1000 <= value < 3000 for value in values) else None
    numbers = [int(value) for value in values]
    if role == "year" and median(numbers) < 10_000 or _mostly([1000 <= n < 3000 for n in numbers]):
        return [Stamp("year", number) for number in numbers]
    for unit, pattern in _DIGITS_ONLY.items():
        fitting = [bool(pattern.fullmatch(str(number))) for number in numbers]
        if _mostly(fitting) and (unit != "quarter" or all(fitting) and len(numbers) > 4):
            return with_annual_rows([_split_digits(number, unit) for number in numbers])
    for per_second in (1, 1000) if role in ("date", "time") else ():
        if all(5e8 < number / per_second < 4e9 for number in numbers):
            return [_after(_UNIX_EPOCH, n / per_second)._replace(offset=0) for n in numbers]
    steps = [later - earlier for earlier, later in pairwise(sorted(set(numbers)))]
    monthly = len(set(steps)) > 1 and all(28 <= step <= 31 or 90 <= step <= 92 for step in steps)
    if all(366 < number < 80_000 for number in numbers) and (role == "date" or monthly):
        return [_after(epoch, number * 86_400) for number in numbers]
    return None


def _mostly(facts: list[bool]) -> bool:
    return sum(facts) >= 0.9 * len(facts)


def _split_digits(number: int, unit: str) -> Stamp:
    if unit == "clock":
        date, clock = divmod(int(f"{number:0<14}"), 1_000_000)
        seconds = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
        return _split_digits(date, "day")._replace(clock=seconds)
    if unit == "day":
        return Stamp(unit, number // 10_000, number // 100 % 100, number % 100)
    return Stamp(unit, *divmod(number, 100 if unit == "month" else 10))


def _after(epoch: datetime.datetime, seconds: float) -> Stamp:
    days, clock = divmod(seconds, 86_400)
    return _day(epoch.toordinal() + int(days))._replace(clock=round(clock, 3))


def _day(ordinal: int) -> Stamp:
    date = datetime.date.fromordinal(ordinal)
    return Stamp("day", date.year, date.month, date.day)


def _decimal_years(values: list[float]) -> list[Stamp] | None:
    """Read 2024.042 as a fraction of the year, unless the decimals count months or quarters."""
    hundredths = [round(value % 1 * 100, 6) for value in values]
    for unit, scale in (("quarter", 10), ("month", 1)):
        counted = {scale * part for part in range(1, PARTS_IN_YEAR[unit] + 1)}
        if set(hundredths) <= counted and len(set(hundredths)) > 3:
            pairs = zip(values, hundredths, strict=True)
            return [Stamp(unit, int(value), int(part) // scale) for value, part in pairs]
    steps = [later - earlier for earlier, later in pairwise(sorted(set(values)))]
    step = median(steps) if steps else 1
    for unit in ("year", "half", "quarter", "month"):
        count = PARTS_IN_YEAR[unit]
        if abs(step * count - 1) < 0.15:
            # Starts and middles of periods both occur, and rounding may put a start just too early.
            positions = [value * count for value in values]
            early = median((position + 0.2) % 1 - 0.2 for position in positions)
            if any(abs((position - early + 0.5) % 1 - 0.5) > 0.25 for position in positions):
                return None
            periods = (divmod(round(position - early), count) for position in positions)
            return [Stamp(unit, year, part + 1) for year, part in periods]
    if not any(abs(step * 365.25 / days - 1) < 0.15 for days in (1, 7)):
        return None
    starts = [datetime.date(int(value), 1, 1).toordinal() for value in values]
    ends = [datetime.date(int(value) + 1, 1, 1).toordinal() for value in values]
    days = zip(values, starts, ends, strict=True)
    return [_day(start + int(value % 1 * (end - start) + 0.25)) for value, start, end in days]


def with_annual_rows(stamps: list[Stamp]) -> list[Stamp]:
    """A 13th month stands for the whole year."""
    return [
        s._replace(unit="year") if (s.unit, s.part) == ("month", ANNUAL_ROW) else s for s in stamps
    ]
