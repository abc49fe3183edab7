"""Choose the cells that make up the series, its regressors and their times."""

import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from kfjax._files import limits
from kfjax._files.columns import Column, Columns, listing
from kfjax._files.numbers import any_number
from kfjax._files.stamps import Kind, Stamp
from kfjax._files.time_columns import find_time_columns, named_time_columns, period_columns
from kfjax._files.times import read_times
from kfjax._files.words import STATION_NAMES, fold, quote


class EveryColumn(str):
    """In place of a column's name: the first that holds values, with all others as regressors."""


class Values(NamedTuple):
    """The cells of one variable, with its name in the result and its label in messages."""

    name: str
    label: str
    cells: list[str]


class Selection(NamedTuple):
    """The series and then its regressors, with a time and a place in the file for each cell."""

    values: list[Values]
    stamps: list[Stamp]
    places: list[str]
    used: list[Column]


def select(
    table: Columns,
    column: str | int | None,
    regressors: Sequence[str | int],
    time: str | int | Sequence[str | int] | None,
    day_first: bool | None,
    notes: list[str],
) -> Selection:
    """Take the columns that the options name, and find the rest if only one choice is sensible."""
    every = isinstance(column, EveryColumn)
    series = [] if column is None or every else [table.find(column, "--column")]
    explanatory = [table.find(name, "--regressors") for name in regressors]
    periods = {} if series or every else period_columns(table)
    if time is None:
        times = find_time_columns(table, [*series, *explanatory, *periods])
    else:
        times = named_time_columns(table, time)
    if not times and len(table.all) == 1:
        _warn_of_skipped_lines(table)
    stamps = read_times(table, times, day_first, notes)
    if periods and all(stamp.unit == "year" for stamp in stamps):
        if explanatory:
            raise ValueError(
                "a table of years by months has no regressors for each month; choose a yearly "
                "series with --column, or give each month a row"
            )
        return _unfolded(table, periods, stamps, list(times.values()))

    if every:
        series = _value_columns(table, list(times.values()), stamps)
    series = series or [_only_value_column(table, [*times.values(), *explanatory], stamps)]
    chosen = series + explanatory
    values = [Values(c.name or f"column {c.position + 1}", c.label, table.cells(c)) for c in chosen]
    for name, count in Counter(value.name for value in values).items() if every else ():
        if count > 1:
            raise ValueError(f"{count} columns are called {quote(name)}; give each its own name")
    if len({value.name for value in values}) < len(values):
        raise ValueError(
            f"the series and the regressors ({listing(chosen)}) repeat a name; give --column and "
            "--regressors different columns"
        )
    return Selection(values, stamps, table.places, [*chosen, *times.values()])


def _warn_of_skipped_lines(table: Columns) -> None:
    """Without times, nothing shows whether a blank line stands for a period."""
    numbers = [int(place.split()[-1]) for place in table.places]
    for place, (line, following) in zip(table.places, pairwise(numbers), strict=False):
        if following > line + 1:
            warnings.warn(
                f"what follows {place} holds no value and is skipped; write NA if it is a gap",
                stacklevel=2,
            )
            return


def _value_columns(table: Columns, taken: list[Column], stamps: list[Stamp]) -> list[Column]:
    free = [column for column in table.all if column not in taken]
    numeric = [column for column in free if table.kinds[column] is Kind.NUMBER]
    for column in free:
        if column.name and column not in numeric:
            warnings.warn(f"{column.label} holds no numbers, and is left out", stacklevel=2)
    return [column for column in numeric if not _only_labels_rows(table, column, stamps)]


def _only_value_column(table: Columns, taken: list[Column], stamps: list[Stamp]) -> Column:
    free = [column for column in table.all if column not in taken]
    numeric = [column for column in free if table.kinds[column] is Kind.NUMBER]
    candidates = [c for c in numeric if not _only_labels_rows(table, c, stamps)] or numeric
    if len(candidates) > 1:
        raise ValueError(
            f"{table.places[0]} has several values ({listing(candidates)}); choose one with "
            "--column"
        )
    if not candidates and len(free) != 1:
        raise ValueError(
            f"no column of numbers is left beside the time (there are {listing(table.all)}); "
            "check --time and --separator, or name the values with --column"
        )
    return (candidates or free)[0]


def _only_labels_rows(table: Columns, column: Column, stamps: list[Stamp]) -> bool:
    """Whether a column is a station's number, a row number or the time over again.

    The name alone is not enough: "mm" may be the month or the rainfall.
    """
    if fold(column.name) in STATION_NAMES and not table.varies(column):
        return True
    if column.name and column.role is None:
        return False
    stamps = stamps[:100]
    numbers = [any_number(row.cell(column.position)) or 0 for row in table.rows[: len(stamps)]]
    if column.role in ("index", None):
        return any(numbers == list(range(start, start + len(numbers))) for start in (0, 1))
    return any(
        [int(number) for number in numbers] == [getattr(stamp, field) for stamp in stamps]
        for field in ("year", "part", "day")
    )


def _unfolded(
    table: Columns, periods: dict[Column, Stamp], years: list[Stamp], used: list[Column]
) -> Selection:
    """Read a table of years by months row by row. Its summary columns are not periods."""
    limits.check(len(years) * len(periods), limits.PERIODS, "periods")
    parts = [stamp.part for stamp in periods.values()]
    unit = next(iter(periods.values())).unit
    turns = sum(later < earlier for earlier, later in pairwise(parts))
    if len(set(parts)) < len(parts) or (turns == 1 and parts[-1] < parts[0]):
        raise ValueError(
            f"the columns {listing(periods)} do not run through one calendar year, so their year "
            f"is unclear; choose one with --column, or give each {unit} a row"
        )
    order = sorted(periods, key=periods.__getitem__, reverse=years[0] > years[-1])
    cells = [row.cell(column.position) for row in table.rows for column in order]
    stamps = [periods[column]._replace(year=year.year) for year in years for column in order]
    places = [place for place in table.places for _ in order]
    first, last = min(order, key=periods.__getitem__), max(order, key=periods.__getitem__)
    label = f"{first.label} to {last.label.removeprefix('column ')}".replace("column", "columns", 1)
    return Selection([Values("value", label, cells)], stamps, places, [*used, *periods])
