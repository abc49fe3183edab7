"""Choose the cells that make up the series, its regressors and their times."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from kfjax._files import limits
from kfjax._files.columns import Column, Columns, listing, without
from kfjax._files.numbers import any_number, refuse_uncalculated
from kfjax._files.panels import key_columns, standard_columns
from kfjax._files.stamps import Kind, Stamp
from kfjax._files.terms import warn
from kfjax._files.time_columns import (
    TimeColumns,
    find_time_columns,
    named_time_columns,
    period_columns,
)
from kfjax._files.words import STATION_NAMES, fold, quote

_LABELS = STATION_NAMES | {"store", "shop", "site", "region", "item", "sku", "nr", "key", "series"}


class Values(NamedTuple):
    """The cells of one variable, with its name in the result and its label in messages."""

    name: str
    label: str
    cells: list[str]


class Chosen(NamedTuple):
    """The series and then its regressors, with a time and a place in the file for each cell.

    Attributes:
        keys: The columns that tell apart rows of the same time.
        unordered: Whether the layout is one whose rows come in no order.
    """

    values: list[Values]
    stamps: list[Stamp]
    places: list[str]
    keys: list[Column]
    unordered: bool = False


def select(
    table: Columns,
    column: str | int | None,
    regressors: Sequence[str | int],
    time: str | int | Sequence[str | int] | None,
    read: Callable[[TimeColumns], list[Stamp]],
    every: bool,
    keys: list[Column],
) -> Chosen:
    """Take the columns that the options name, and find the rest if only one choice is sensible.

    Args:
        table: The body of the table.
        column: The values.
        regressors: The explanatory columns.
        time: The time columns.
        read: Gives the stamps in the time columns.
        every: Without `column`, take all columns of numbers.
        keys: The columns that name each row's series, if they are known.
    """
    if standard := standard_columns(table):
        time = standard[0].position + 1 if time is None else time
        column = standard[1].position + 1 if column is None else column
    series = [] if column is None else [table.find(column, "--column")]
    explanatory = [table.find(name, "--regressors") for name in regressors]
    periods = {} if series else period_columns(table)
    if time is None:
        rest = Columns(without(table.all, keys), table.rows) if keys else table
        times = find_time_columns(rest, [*series, *explanatory, *periods])
    else:
        times = named_time_columns(table, time)
    if not times and len(table.all) == 1:
        _warn_of_skipped_lines(table)
    for used in [*series, *explanatory, *(times.values() or table.all)] if series else table.all:
        refuse_uncalculated(table.cells(used))
    stamps = read(times)
    free = without(table.all, [*series, *explanatory, *times.values(), *keys])
    if periods and all(stamp.unit == "year" for stamp in stamps):
        if explanatory:
            raise ValueError(
                "a table of years by months has no regressors for each month; choose a yearly "
                "series with --column, or give each month a row"
            )
        keys = keys or key_columns(table, without(free, periods), stamps)
        return _unfolded(table, periods, stamps, keys)

    if standard and not keys:  # Its labels stand before the time, and its series need not overlap.
        before = [c for c in free if c.position < standard[0].position and c.name and not c.role]
        keys = key_columns(table, before, [None] * len(stamps))
        if len(set(zip(stamps, *map(table.cells, keys), strict=True))) < len(stamps):
            keys = []
    if not keys:  # A lone column of numbers is the series, however few values it takes.
        numbers = [c for c in free if table.kinds[c] is Kind.NUMBER]
        labels = [c for c in numbers if (series or numbers[1:]) and _is_named_as_a_label(c)]
        keys = key_columns(table, without(free, without(numbers, labels)), stamps)
    free = without(free, keys)
    if every and not series:
        series = _value_columns(table, free, stamps, quiet=bool(keys))
    series = series or [_only_value_column(table, free, stamps)]
    chosen = series + explanatory
    values = [Values(c.name or f"column {c.position + 1}", c.label, table.cells(c)) for c in chosen]
    for name, count in Counter(value.name for value in values).items() if every else ():
        if count > 1:
            raise ValueError(f"{count} series are called {quote(name)}; give each its own name")
    if len({value.name for value in values}) < len(values):
        raise ValueError(
            f"the series and the regressors ({listing(chosen)}) repeat a name; give --column and "
            "--regressors different columns"
        )
    return Chosen(values, stamps, table.places, keys, bool(standard))


def _is_named_as_a_label(column: Column) -> bool:
    return bool(_LABELS & set(re.findall(r"[^\W\d_]+", fold(column.name))))


def _warn_of_skipped_lines(table: Columns) -> None:
    """Without times, nothing shows whether a blank line stands for a period."""
    numbers = [int(place.split()[-1]) for place in table.places]
    for place, (line, following) in zip(table.places, pairwise(numbers), strict=False):
        if following > line + 1:
            warn(f"what follows {place} holds no value and is skipped; write NA if it is a gap")
            return


def _value_columns(
    table: Columns, free: list[Column], stamps: list[Stamp], quiet: bool
) -> list[Column]:
    """Beside the keys of a long table, text is to be expected, and is left out `quiet`ly."""
    numeric = [column for column in free if table.kinds[column] is Kind.NUMBER]
    others = [column for column in without(free, numeric) if column.name]
    if others and not quiet:
        warn(f"these hold no numbers, and are left out: {listing(others)}")
    return [column for column in numeric if not _only_labels_rows(table, column, stamps)]


def _only_value_column(table: Columns, free: list[Column], stamps: list[Stamp]) -> Column:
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
    if column.name and column.role in (None, "hour", "minute"):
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
    table: Columns, periods: dict[Column, Stamp], years: list[Stamp], keys: list[Column]
) -> Chosen:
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
    order = sorted(periods, key=periods.__getitem__, reverse=years[0].order > years[-1].order)
    cells = [row.cell(column.position) for row in table.rows for column in order]
    stamps = [periods[column]._replace(year=year.year) for year in years for column in order]
    places = [place for place in table.places for _ in order]
    first, last = min(order, key=periods.__getitem__), max(order, key=periods.__getitem__)
    label = f"{first.label} to {last.label.removeprefix('column ')}".replace("column", "columns", 1)
    return Chosen([Values("value", label, cells)], stamps, places, keys)
