"""Find the columns that hold the time."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from kfjax._files.columns import Column, Columns, listing, without
from kfjax._files.numbers import any_number
from kfjax._files.numeric_times import numbers_as_stamps
from kfjax._files.stamps import (
    ANNUAL_ROW,
    PARTS_IN_YEAR,
    Kind,
    Stamp,
    at_clock,
    is_monotonic,
    to_stamp,
)
from kfjax._files.words import quote

# The columns by what they hold: "time" alone, or "year" with "month" and so on, and perhaps an
# "hour" and a "minute". Empty if the rows are merely numbered.
TimeColumns = dict[str, Column]

_PARTS = ("month", "quarter", "week", "half")


def named_time_columns(table: Columns, names: str | int | Sequence[str | int]) -> TimeColumns:
    """The columns that `--time` names: one, or the year followed by its parts, or "rows"."""
    if not isinstance(names, str | int) and len(names) == 1:  # The command always gives a list.
        names = names[0]
    if isinstance(names, str) and not any(names == column.name for column in table.all):
        if names.casefold() == "rows":
            return {}
        names = names.split(",")
    wanted = [names] if isinstance(names, str | int) else names
    columns = [table.find(name, "--time") for name in wanted]
    if not 1 <= len(columns) <= 5:
        raise ValueError("--time takes one column, or date,hour or year,month,day, or rows")
    by_position = dict(zip(("hour", "minute"), columns[3:], strict=False))  # after year,month,day
    clock = _clock_columns(table, columns[1:]) | by_position
    columns = [column for column in columns if column not in clock.values()]
    if len(columns) == 1:
        return {"time": columns[0]} | clock
    columns.sort(key=lambda column: (not _holds_years(table, column), column.role == "day"))
    held = _part_held(table, columns[1])
    if columns[1].role == "day" or (len(columns) > 2 and held not in (None, "month")):
        raise ValueError(
            f"{listing(columns)} do not make a time; give --time the year with its half, quarter, "
            "month or week, or with its month and day"
        )
    part = held or _part_counted(table, columns[1]) or "month"
    return dict(zip(("year", part, "day"), columns, strict=False)) | clock


def find_time_columns(table: Columns, taken: Sequence[Column]) -> TimeColumns:
    """Find the time among the columns that are not `taken` as values, by name and by content."""
    free = without(table.all, taken)
    clock = _clock_columns(table, free[:100])
    found = _date_columns(table, without(free, clock.values()), len(taken))
    dates = list(zip(*map(table.cells, found.values()), strict=True))
    if clock and len(set(dates)) < len(dates):
        is_day = "day" in found or "time" in found and _holds_days(table, found["time"])
        return found | clock if is_day else found
    return found if found or not clock else _date_columns(table, free, len(taken))


def _clock_columns(table: Columns, columns: Sequence[Column]) -> TimeColumns:
    """The time of day, where it has a column of its own."""
    for column in columns:
        cells = table.first_cells(column)[:50]
        if cells and all(at_clock(Stamp("day", None), cell) for cell in cells):
            return {"hour": column}
        if column.role == "hour" and _within(table, column, 0, 24):
            minutes = [c for c in columns if c.role == "minute" and _within(table, c, 0, 59)]
            return {"hour": column} | ({"minute": minutes[0]} if minutes else {})
    return {}


def _holds_days(table: Columns, column: Column) -> bool:
    cells = table.first_cells(column)
    stamps = numbers_as_stamps(cells, column.role) or map(to_stamp, cells)
    return all(stamp and stamp.unit.startswith("day") and not stamp.clock for stamp in stamps)


def _date_columns(table: Columns, free: list[Column], taken: int) -> TimeColumns:
    dated = [
        column
        for column in free
        if table.kinds[column] is Kind.TIME and not _part_held(table, column)
    ]
    dated = [column for column in dated if table.varies(column)] or dated
    if len(dated) > 1:
        dated = [column for column in dated if column.role] or dated
    if len(dated) > 1 and len({tuple(map(to_stamp, table.first_cells(c))) for c in dated}) > 1:
        raise ValueError(f"several columns hold times ({listing(dated)}); choose one with --time")
    if dated and table.varies(dated[0]):
        return {"time": dated[0]}

    numeric = [column for column in free if table.kinds[column] is Kind.NUMBER]
    if len(numeric) > 100:  # the time is near an edge of a wide table
        numeric = numeric[:50] + numeric[-50:]
    found = _numeric_time(table, numeric, free)
    # A lone column of numbers is the series, unless it is plainly a time whose values were lost.
    if found and (len(numeric) + taken > 1 or _is_plainly_time(table, numeric[0])):
        return found
    if dated:
        return {"time": dated[0]}
    _refuse_unread_times(table, free)
    return {}


def _is_plainly_time(table: Columns, column: Column) -> bool:
    years = _holds_years(table, column) and _runs_evenly(table, column)
    return years or column.role in ("year", "date")


def _numeric_time(table: Columns, numeric: list[Column], free: list[Column]) -> TimeColumns:
    """Names count for more than content, and calendar times for more than a row counter."""
    years = [column for column in numeric if _holds_years(table, column)]
    ordered = [column for column in numeric if _runs_evenly(table, column)]
    calendar = [column for column in numeric[:20] if _holds_calendar_times(table, column)]
    named = [c for c in numeric if c.role in ("date", "time", "year") and table.varies(c)]
    # The candidates, from the surest to the weakest. The first one decides.
    for column in (
        [column for column in years if column.role == "year"]
        + [column for column in named if column in calendar or column in ordered]
        + [column for column in years if column in ordered]
        + [column for column in years[:1] if any(_part_held(table, other) for other in free)]
        + [column for column in calendar if column in numeric[:2] + numeric[-1:]]
        + named
        + [column for column in ordered if column.role]
        + [column for column in ordered if column == numeric[0] or not column.name]
        + [c for c in numeric[:1] if (c.role or c in years) and _keeps_direction(table, c)]
    ):
        parts = _parts_beside(table, column, free) if column in years else {}
        if parts:
            return {"year": column} | parts
        finer = [other for other in calendar if other.role and other not in years]
        return {"time": finer[0] if finer and column in years else column}
    return {}


def _parts_beside(table: Columns, year: Column, free: list[Column]) -> TimeColumns:
    """The columns that divide the year, which they do only if years repeat or are left blank."""
    years = table.cells(year)
    if len(set(years)) == len(years) > 2:
        return {}
    parts: TimeColumns = {}
    for column in free:
        if column != year and (part := _part_held(table, column)):
            parts.setdefault(part, column)
    unnamed = {column.position: column for column in free if column.role is None}
    following = unnamed.get(year.position + 1)
    if not parts and following and (part := _part_counted(table, following)):
        parts[part] = following
    part = next((part for part in _PARTS if part in parts), None)
    if part is None:
        return {}
    found = {part: parts[part]}
    if part == "month":
        days = [column for column in free if column.role == "day"]
        beside = [c for c in free if abs(c.position - parts[part].position) == 1 and c != year]
        days += [column for column in beside if not column.name]
        months = list(zip(years, table.cells(parts[part]), strict=True))
        daily = len(set(months)) < 0.6 * len(months)
        for day in days:
            if _within(table, day, 1, 31) and (daily or not table.varies(day)):
                return found | {"day": day}
    return found


def _numbers(table: Columns, column: Column) -> list[float]:
    return [value for value in map(any_number, table.first_cells(column)) if value is not None]


def _within(table: Columns, column: Column, low: int, high: int) -> bool:
    """Whether a column holds whole numbers in a range, but for the odd typing mistake."""
    values = _numbers(table, column)
    fitting = sum(low <= value <= high and value.is_integer() for value in values)
    return bool(values) and fitting >= 0.75 * len(values)


def _holds_years(table: Columns, column: Column) -> bool:
    return _within(table, column, 1000, 2999)


def _holds_mid_years(table: Columns, column: Column) -> bool:
    return all(1000 < value < 3000 and value % 1 for value in _numbers(table, column))


def _runs_evenly(table: Columns, column: Column) -> bool:
    """Whether a column mostly moves in equal steps of whole numbers, as time does."""
    values = _numbers(table, column)
    steps = [later - earlier for earlier, later in pairwise(values) if later != earlier]
    if not steps or not all(value.is_integer() for value in values):
        return False
    usual = median(steps)
    return steps.count(usual) > 0.5 * len(steps) and (abs(usual) == 1 or len(steps) > 3)


def _keeps_direction(table: Columns, column: Column) -> bool:
    values = _numbers(table, column)
    return len({later > earlier for earlier, later in pairwise(values) if later != earlier}) == 1


def _holds_calendar_times(table: Columns, column: Column) -> bool:
    """Whether numbers such as 202401 or 2024.042 run in order."""
    cells = table.first_cells(column)
    stamps = numbers_as_stamps(cells, column.role) if len(cells) > 2 else None
    if not stamps:
        return False
    if stamps[0] == Stamp("year", stamps[0].year) and not _holds_mid_years(table, column):
        return False
    return is_monotonic([stamp.order for stamp in stamps]) or column.role is not None


def _part_held(table: Columns, column: Column) -> str | None:
    """The part of the year that a column holds, by its cells ("March", "Q1") or by its name."""
    if table.kinds[column] is Kind.TIME:
        stamps = [stamp for stamp in map(to_stamp, table.first_cells(column)) if stamp]
        if stamps and stamps[0].year is None:
            return column.role if column.role == "week" else stamps[0].unit
    elif column.role in _PARTS and _within(table, column, 1, PARTS_IN_YEAR[column.role]):
        return column.role
    return None


def _part_counted(table: Columns, column: Column) -> str | None:
    """The part of the year that a column without a telling name counts through."""
    values = set(_numbers(table, column))
    if values == {1, 2, 3, 4} and _runs_evenly(table, column):
        return "quarter"
    return "month" if {1, 12} <= values <= set(range(1, ANNUAL_ROW + 1)) else None


def _refuse_unread_times(table: Columns, free: list[Column]) -> None:
    """Numbering the rows would hide the order and the gaps of times that were not understood."""
    for column in free:
        cells = table.first_cells(column)
        if table.kinds[column] in (Kind.TEXT, Kind.TIME) and table.varies(column):
            digits = all(re.search(r"\d", cell) for cell in cells)
            if cells and (digits or column.role or table.kinds[column] is Kind.TIME):
                raise ValueError(
                    f"{table.places[0]}: {quote(cells[0])} in {column.label} is not a whole time "
                    "such as 2024, 2024-03 or 2024-03-31; name the time columns with --time, or "
                    "number the rows with --time rows"
                )


def _ends_with_the_year(table: Columns) -> bool:
    """Whether the last of 13 values is mostly the sum, the mean or an extreme of the others."""
    fits = []
    for row in table.rows[:100]:
        *months, year = [x for x in map(any_number, row.cells[1:]) if x is not None] or [0]
        if len(months) == 12:
            low, high, total = min(months), max(months), sum(months)
            slack = 0.05 * (high - low) + 0.5 * year.is_integer() + 0.005 * abs(year)
            fits.append(min(abs(year - x) for x in (total, total / 12, low, high)) <= slack)
    return sum(fits) > 0.6 * len(fits)


def period_columns(table: Columns) -> dict[Column, Stamp]:
    """The columns of a table of years by months or quarters, with the part each stands for."""
    columns = [column for column in table.all if table.kinds[column] is not Kind.TIME]
    numbered = {
        c: Stamp("month", None, int(c.name)) for c in columns if re.fullmatch(r"\d\d?", c.name)
    }
    if sorted(stamp.part for stamp in numbered.values()) == list(range(1, 13)):
        return numbered
    unnamed = not any(column.name for column in table.all)
    if unnamed and (len(table.all) == 13 or len(table.all) == 14 and _ends_with_the_year(table)):
        return {column: Stamp("month", None, column.position) for column in table.all[1:13]}
    stamps = {column: to_stamp(column.name) for column in columns}
    for unit in ("month", "quarter"):
        found = {c: s for c, s in stamps.items() if s and s.year is None and s.unit == unit}
        if len(found) >= 4:
            return found
    return {}
