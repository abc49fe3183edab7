"""Read the time columns into one stamp for each row, settling what single cells leave open."""

import datetime
import itertools
import re
from collections.abc import Mapping

from kfjax._files.columns import Column, Columns
from kfjax._files.numbers import any_number
from kfjax._files.numeric_times import numbers_as_stamps, with_annual_rows
from kfjax._files.stamps import (
    PARTS_IN_YEAR,
    Kind,
    Stamp,
    at_clock,
    is_monotonic,
    kind_of,
    to_stamp,
)
from kfjax._files.words import quote


def read_stamps(
    table: Columns,
    columns: Mapping[str, Column],
    day_first: bool | None,
    epoch: datetime.datetime,
    notes: list[str],
) -> list[Stamp]:
    """Give each row its time, and add to `notes` whatever had to be inferred."""
    if not columns:
        notes.append("rows numbered, as no column is taken as the time")
        return [Stamp("step", number) for number in range(1, len(table.rows) + 1)]
    dates = {role: column for role, column in columns.items() if role not in ("hour", "minute")}
    if "time" in dates:
        stamps = _from_column(table, dates["time"], day_first, epoch, notes)
    else:
        stamps = _from_parts(table, dates)
    return _with_clocks(stamps, table, columns) if "hour" in columns else stamps


def _with_clocks(stamps: list[Stamp], table: Columns, columns: Mapping[str, Column]) -> list[Stamp]:
    timed, hours = [], table.cells(columns["hour"])
    minutes = table.cells(columns["minute"]) if "minute" in columns else ["0"] * len(hours)
    for stamp, hour, minute, place in zip(stamps, hours, minutes, table.places, strict=True):
        found = at_clock(stamp, f"{hour}:{minute:0>2}" if hour.isdigit() else hour)
        if found is None or stamp.unit != "day":
            raise ValueError(_not_a_time(hour, place, columns["hour"]))
        timed.append(found)
    return timed


def _from_column(
    table: Columns,
    column: Column,
    day_first: bool | None,
    epoch: datetime.datetime,
    notes: list[str],
) -> list[Stamp]:
    cells = table.cells(column)
    if periods := _periods_by_name(cells, column.role):
        return periods
    if table.kinds[column] is Kind.NUMBER:
        # Years may have quarters or months among them.
        others = {cell for cell in set(cells) if not re.fullmatch(r"\d{4}", cell)}
        if not others or any(kind_of(cell) is not Kind.TIME for cell in others):
            return _from_numbers(cells, table.places, column, epoch, notes)
    if seasons := _seasons(cells):
        notes.append("seasons dated by their first year")
        return seasons
    stamps, read = [], {cell: to_stamp(cell) for cell in set(cells)}
    for cell, place in zip(cells, table.places, strict=True):
        stamp = read[cell]
        if stamp is None or stamp.year is None:
            raise ValueError(_not_a_time(cell, place, column))
        stamps.append(stamp)
    if not any(re.search(r"\d{4}", cell) for cell in cells):
        _refuse_doubtful_years(stamps, cells, table.places, day_first)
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
    return with_annual_rows(stamps)


def _from_numbers(
    cells: list[str], places: list[str], column: Column, epoch: datetime.datetime, notes: list[str]
) -> list[Stamp]:
    for cell, place in zip(cells, places, strict=True):
        if any_number(cell) is None:
            raise ValueError(_not_a_time(cell, place, column))
    if stamps := numbers_as_stamps(cells, column.role, epoch):
        if stamps[0].unit == "day" and 9999 < (any_number(cells[0]) or 0) < 80_000:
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


def _periods_by_name(cells: list[str], role: str | None) -> list[Stamp] | None:
    """Read 2024-3 or 202403 as a half, a quarter or a week, where the column is called so."""
    if role not in ("half", "quarter", "week"):
        return None
    stamps = []
    for cell in cells:
        if match := re.fullmatch(r"((?:19|20)\d\d)(?:[-/ ]|(?=\d\d))(\d\d?)", cell):
            year, part = match.groups()
        elif match := re.fullmatch(r"(\d\d?)[-/]((?:19|20)\d\d)", cell):
            part, year = match.groups()
        else:
            return None
        stamps.append(Stamp(role, int(year), int(part)))
    # Quarters may also be dated by a month, as in 2024-01 and 2024-04.
    parts = {stamp.part for stamp in stamps}
    counts = role == "week" or any(part + 1 in parts for part in parts)
    return stamps if counts and min(parts) >= 1 and max(parts) <= PARTS_IN_YEAR[role] else None


def _seasons(cells: list[str]) -> list[Stamp] | None:
    """Read winters and financial years: 2019/20 or 2019-2020."""
    stamps = []
    for cell in cells:
        match = re.fullmatch(r"(\d{4})[-/–](\d\d)?(\d\d)", cell)
        if not match or (int(match[1]) + 1) % 100 != int(match[3]):
            return None
        stamps.append(Stamp("year", int(match[1])))
    return stamps


def _refuse_doubtful_years(
    stamps: list[Stamp], cells: list[str], places: list[str], day_first: bool | None
) -> None:
    """With no year of four digits in the column, the number taken for one may be a day."""
    are_days = _run_as_days(stamps)
    for stamp, cell, place in zip(stamps, cells, places, strict=True):
        if are_days or f"{stamp.year:02}" not in cell:
            raise ValueError(
                f"{place}: {quote(cell)} has no year; add it, or number the rows with --time rows"
            )
    if day_first is not None or any(stamp.unit != "day or month" for stamp in stamps):
        return
    written = list(dict.fromkeys((stamp.part, stamp.day, stamp.year or 0) for stamp in stamps))

    def in_order(year: int, month: int, day: int) -> bool:
        """Whether the dates are valid and sorted, with their parts at these positions."""
        dates = [(x[year], x[month], x[day]) for x in written]
        valid = all(1 <= x[month] <= 12 and 1 <= x[day] <= 31 for x in written)
        return valid and is_monotonic(dates)

    if in_order(0, 1, 2) and not (in_order(2, 1, 0) or in_order(2, 0, 1)):
        raise ValueError(
            f"{places[0]}: {quote(cells[0])} seems to have the year first; write the years with "
            "four digits, or if they come last give --day-first or --month-first"
        )


def _run_as_days(stamps: list[Stamp]) -> bool:
    """Whether what seem months of years go as days or weeks do, as Jan-30, Jan-31, Feb-01."""
    if any(x.unit != "month" for x in stamps) or len({x.part for x in stamps}) < 2:
        return False
    try:
        days = [datetime.date(2000, x.part, x.year or 0).toordinal() for x in stamps]
    except ValueError:
        return False
    steps = {min((b - a) % 366, (a - b) % 366) for a, b in itertools.pairwise(days)}
    return max(steps) <= 5 or steps <= {7, 8}  # A weekend with holidays; or weeks, in any year.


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
        first, second = stamps[row].part, stamps[row].day
        month, day = (second, first) if day_first else (first, second)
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
