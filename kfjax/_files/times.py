"""Read the time columns into one stamp for each row, settling what single cells leave open."""

import datetime
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median

from kfjax._files.columns import Column, Columns
from kfjax._files.numbers import any_number
from kfjax._files.stamps import PARTS_IN_YEAR, Kind, Stamp, to_stamp
from kfjax._files.words import quote

_SPREADSHEET_DAY_ZERO = datetime.date(1899, 12, 30).toordinal()
_DIGITS_ONLY = {
    "day": re.compile(r"([12]\d{3})(0[1-9]|1[0-2])([0-3]\d)"),
    "month": re.compile(r"(1[5-9]\d\d|2[0-2]\d\d)(0[1-9]|1[0-2])"),
    "quarter": re.compile(r"(1[89]\d\d|20\d\d)([1-4])"),
}


def read_times(
    table: Columns, columns: Mapping[str, Column], day_first: bool | None, notes: list[str]
) -> list[Stamp]:
    """Give each row its time, and add to `notes` whatever had to be inferred.

    A counter comes back with the unit "step" and its count in `year`.
    """
    if not columns:
        notes.append("rows numbered, as no column is taken as the time")
        return [Stamp("step", number) for number in range(1, len(table.rows) + 1)]
    if "time" not in columns:
        return _from_parts(table, columns)
    column = columns["time"]
    cells = table.cells(column)
    if table.kinds[column] is Kind.NUMBER:
        return _from_numbers(cells, table.places, column, notes)
    if seasons := _seasons(cells):
        notes.append("seasons dated by their first year")
        return seasons
    stamps = []
    for cell, place in zip(cells, table.places, strict=True):
        stamp = to_stamp(cell)
        if stamp is None or stamp.year is None:
            raise ValueError(_not_a_time(cell, place, column))
        stamps.append(stamp)
    if not any(re.search(r"\d{4}", cell) for cell in cells):
        stamps = _with_centuries(stamps)
        notes.append("two-digit years taken to end before 2050")
    for stamp, cell, place in zip(stamps, cells, table.places, strict=True):
        if (stamp.year or 0) < 100 and not re.search(r"\d{4}", cell):
            raise ValueError(
                f"{place}: {quote(cell)} lacks the century that other rows have; add it"
            )
    return _in_day_order(stamps, cells, table.places, day_first, notes)


def _not_a_time(cell: str, place: str, column: Column) -> str:
    what = f"{quote(cell)} in {column.label} is not a time" if cell else f"{column.label} is empty"
    return (
        f"{place}: {what}; correct it, start the line with # to skip it, or choose another "
        "column with --time"
    )


def _whole(cell: str) -> int | None:
    """A whole number; a spreadsheet may have given a year a thousands separator."""
    value = any_number(cell)
    return int(value) if value is not None and value.is_integer() and abs(value) < 1e15 else None


def _from_parts(table: Columns, columns: Mapping[str, Column]) -> list[Stamp]:
    unit = next(role for role in columns if role not in ("year", "day"))
    stamps, year = [], None
    for row in table.rows:
        numbers = []
        for role, column in columns.items():
            cell = row.cell(column.position)
            # The year is often written only where it changes.
            number = year if role == "year" and not cell else _whole(cell)
            if number is None and role == unit and (stamp := to_stamp(cell)) and not stamp.year:
                number = stamp.part
            if number is None:
                raise ValueError(_not_a_time(cell, row.place, column))
            numbers.append(number)
        year = numbers[0]
        stamps.append(Stamp("day" if "day" in columns else unit, *numbers))
    return stamps


def _from_numbers(
    cells: list[str], places: list[str], column: Column, notes: list[str]
) -> list[Stamp]:
    for cell, place in zip(cells, places, strict=True):
        if any_number(cell) is None:
            raise ValueError(_not_a_time(cell, place, column))
    if stamps := numbers_as_stamps(cells, column.role):
        if stamps[0].unit == "day" and (any_number(cells[0]) or 0) > 9999 and len(cells[0]) < 8:
            notes.append("times read as a spreadsheet's day numbers")
        return stamps
    stamps = []
    for cell, place in zip(cells, places, strict=True):
        if (count := _whole(cell)) is None:
            raise ValueError(
                f"{place}: {quote(cell)} in {column.label} is not a whole number, and the column "
                "does not hold evenly spaced decimal years; choose another with --time, or number "
                "the rows with --time rows"
            )
        stamps.append(Stamp("step", count))
    return stamps


def numbers_as_stamps(cells: Sequence[str], role: str | None) -> list[Stamp] | None:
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
        return _decimal_years(values) if all(1000 <= value < 3000 for value in values) else None
    numbers = [int(value) for value in values]
    if role == "year" and median(numbers) < 10_000 or _mostly([1000 <= n < 3000 for n in numbers]):
        return [Stamp("year", number) for number in numbers]
    for unit, pattern in _DIGITS_ONLY.items():
        fitting = [bool(pattern.fullmatch(str(number))) for number in numbers]
        if _mostly(fitting) and (unit != "quarter" or all(fitting) and len(numbers) > 4):
            return [_split_digits(number, unit) for number in numbers]
    steps = [abs(later - earlier) for earlier, later in pairwise(numbers)]
    monthly = len(set(steps)) > 1 and all(28 <= step <= 31 or 90 <= step <= 92 for step in steps)
    if all(366 < number < 80_000 for number in numbers) and (role == "date" or monthly):
        return [_day(_SPREADSHEET_DAY_ZERO + number) for number in numbers]
    return None


def _mostly(facts: list[bool]) -> bool:
    return sum(facts) >= 0.9 * len(facts)


def _split_digits(number: int, unit: str) -> Stamp:
    if unit == "day":
        return Stamp(unit, number // 10_000, number // 100 % 100, number % 100)
    return Stamp(unit, *divmod(number, 100 if unit == "month" else 10))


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


def _seasons(cells: list[str]) -> list[Stamp] | None:
    """Read winters and financial years: 2019/20 or 2019-2020."""
    stamps = []
    for cell in cells:
        match = re.fullmatch(r"(\d{4})[-/–](\d\d)?(\d\d)", cell)
        if not match or (int(match[1]) + 1) % 100 != int(match[3]):
            return None
        stamps.append(Stamp("year", int(match[1])))
    return stamps


def _with_centuries(stamps: list[Stamp]) -> list[Stamp]:
    """Keep neighbouring rows within 50 years, and let the series end between 1950 and 2049."""
    years = [stamps[0].year or 0]
    for stamp in stamps[1:]:
        years.append(years[-1] + ((stamp.year or 0) - years[-1] + 50) % 100 - 50)
    shift = (2049 - max(years)) // 100 * 100
    return [stamp._replace(year=year + shift) for stamp, year in zip(stamps, years, strict=True)]


def _in_day_order(
    stamps: list[Stamp],
    cells: list[str],
    places: list[str],
    day_first: bool | None,
    notes: list[str],
) -> list[Stamp]:
    """Settle whether 01/02/2024 is in January or in February."""
    rows = [row for row, stamp in enumerate(stamps) if stamp.unit == "day or month"]
    if day_first is None:
        open_dates = [stamps[row] for row in rows]
        day_first = _evident_day_first(open_dates)
        doubtful = next((row for row in rows if stamps[row].part != stamps[row].day), None)
        if day_first is None and doubtful is not None:
            raise ValueError(
                f"{places[doubtful]}: {quote(cells[doubtful])} could have the day or the month "
                "first; give --day-first or --month-first"
            )
        if doubtful is not None:
            notes.append("day first" if day_first else "month first")
    stamps = list(stamps)
    for row in rows:
        month, day = stamps[row][2:4][:: -1 if day_first else 1]
        stamps[row] = stamps[row]._replace(unit="day", part=month, day=day)
    return stamps


def _evident_day_first(stamps: list[Stamp]) -> bool | None:
    for stamp in stamps:
        if max(stamp.part, stamp.day) > 12:
            return stamp.part > 12
    # Month starts in more than one year: nobody measures only the first days of each January.
    if len({stamp.year for stamp in stamps}) > 1:
        firsts, seconds = {stamp.part for stamp in stamps}, {stamp.day for stamp in stamps}
        if firsts == {1} and len(seconds) > 3:
            return True
        if seconds == {1} and len(firsts) > 3:
            return False
    return None
