"""The one reader of tables: from a file to a series and its regressors on a regular index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
import pandas as pd

from kfjax._files import limits
from kfjax._files.columns import Column, Columns
from kfjax._files.decoding import Source, decode, read_source, source_name
from kfjax._files.delimited import split_text
from kfjax._files.grid import Grid, sample
from kfjax._files.layout import find_table
from kfjax._files.numbers import NumberReader
from kfjax._files.selection import EveryColumn, Selection, Values, select
from kfjax._files.stamps import Kind
from kfjax._files.timeline import FREQUENCIES, Timeline, build_timeline, rows_of_one_unit
from kfjax._files.words import quote
from kfjax._files.workbook import is_workbook, read_workbook
from kfjax._labelled.text import counted, printable

LONG_COLUMNS = "unique_id", "ds", "y"  # as statsforecast names them

T = TypeVar("T", str | int, str | float)


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` read.

    Attributes:
        series: The values, oldest first, with NaN in the gaps. The index is regular: integers for
            years and counters, a `PeriodIndex` for quarters and months, and otherwise a
            `DatetimeIndex` with a frequency.
        regressors: The regressors on the same index; without columns if none were asked for.
        description: One line with the column, period, frequency and number of gaps, and whatever
            had to be inferred.
        title: The first line of text above the table, if any.
    """

    series: pd.Series
    regressors: pd.DataFrame
    description: str
    title: str | None


def read_table(
    source: Source,
    *,
    column: str | int | None = None,
    regressors: str | int | Sequence[str | int] = (),
    time: str | int | Sequence[str | int] | None = None,
    missing: str | float | Sequence[str | float] = (),
    where: Mapping[str, str] | None = None,
    duplicates: Literal["first", "last", "mean", "sum"] | None = None,
    frequency: Literal["annual", "quarterly", "monthly", "weekly", "daily"] | None = None,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    by: str | int | None = None,
) -> Table:
    """Read a time series from CSV, TSV, aligned text or .xlsx, as its publisher saved it.

    Titles, comments, headers, footers and the spelling of numbers and times are found from the
    file. Skipped periods become gaps. Empty periods at either end are left out, except for final
    rows that hold regressors for a forecast. Columns go by name, in any letter case, or by number,
    counted from 1.

    Args:
        source: A path, an open file, or "-" for standard input.
        column: The values. Needed when several columns could be meant.
        regressors: The explanatory columns.
        time: The time column; or those for year, month and day; or "rows" to number the rows.
        missing: Codes for a missing value beyond the usual marks, such as -99.9.
        where: Keep only the rows with these values, as in `{"country": "NL"}`.
        duplicates: How to combine rows that fall in the same period.
        frequency: The periods to use, for uneven dates or a mix of years, quarters and months.
        day_first: Whether 01/02/2024 is the first of February.
        decimal: The decimal mark.
        separator: The character between cells, or "tab", "space" or "none".
        encoding: The text encoding.
        sheet: The sheet of a workbook, by name or number.
        by: In a long table, the column that names each row's series. The first series is then
            `series`, and the others are the `regressors`.

    Raises:
        ValueError: If the file is unreadable, ambiguous or over a size limit. The message names
            the cause, the line, and the option that settles it as the command line spells it.

    Warns:
        UserWarning: If a value looks like a code for a missing one, or a time looks mistyped.
    """
    _check_choice("decimal", decimal, (".", ","))
    _check_choice("duplicates", duplicates, ("first", "last", "mean", "sum"))
    _check_choice("frequency", frequency, tuple(FREQUENCIES))
    notes: list[str] = []
    try:
        grid = _read_grid(source, separator, decimal, encoding, sheet, notes)
        table, title = find_table(grid)
        table = table.where(where or {})
        wide, names = isinstance(column, EveryColumn), None
        if wide and by is None and {c.name for c in table.all} >= set(LONG_COLUMNS):
            by, time, column = LONG_COLUMNS[0], time or LONG_COLUMNS[1], LONG_COLUMNS[2]
        if by is not None:
            if _listed(regressors):
                raise ValueError("a long table of several series has no regressors; leave them out")
            names = table.cells(key := table.find(by, "--by"))
            table = Columns([c for c in table.all if c != key], table.rows)
            wide, column = True, None if isinstance(column, EveryColumn) else column
        chosen = select(table, column, _listed(regressors), time, day_first, notes)

        codes = [str(code).strip() for code in _listed(missing)]
        reader = NumberReader(codes, decimal, grid.separator, _numeric_cells(table))
        values = _read_values(chosen, reader, notes)
        rows = rows_of_one_unit(chosen.stamps, chosen.places, frequency)
        places = [chosen.places[row] for row in rows]
        timeline = build_timeline(
            [chosen.stamps[row] for row in rows], places, frequency, bool(duplicates)
        )
        values = values.iloc[rows].set_axis(timeline.positions)
        if names is not None:
            values = _side_by_side(values, names, rows, chosen, timeline, duplicates)
            chosen = chosen._replace(values=[Values(name, name, []) for name in values])
            values = values.set_axis(range(values.shape[1]), axis=1)
        elif duplicates is None:
            _refuse_duplicates(timeline, rows, chosen, table)
        else:
            groups = values.groupby(level=0)
            values = groups.agg(duplicates).where(groups.count() > 0)
        return _assemble(values, timeline, chosen, notes, title, wide)
    except ValueError as error:
        raise ValueError(f"{printable(source_name(source))}: {error}") from None


def _check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"--{option} takes one of {', '.join(map(repr, choices))}, not {value!r}")


def _listed(value: T | Sequence[T]) -> list[T]:
    return [value] if isinstance(value, str | int | float) else list(value)


def _read_grid(
    source: Source,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    notes: list[str],
) -> Grid:
    content = read_source(source)
    if isinstance(content, bytes) and is_workbook(content):
        grid, name = read_workbook(content, sheet)
        notes.append(f"sheet {quote(name)}")
        return grid
    if sheet is not None:
        raise ValueError("this is a text file, which has no sheets; leave out --sheet")
    lines, code_page = decode(content, encoding)
    if code_page:
        notes.append(f"text taken as {code_page}")
    return split_text(lines, separator, decimal)


def _numeric_cells(table: Columns) -> list[str]:
    """Cells that may show the decimal mark. Times do not: 2024.01 occurs beside 12,5."""
    numeric: list[Column] = [c for c in table.of_kind(Kind.NUMBER)[:100] if c.role is None]
    return [row.cell(column.position) for row in sample(table.rows) for column in numeric]


def _read_values(chosen: Selection, reader: NumberReader, notes: list[str]) -> pd.DataFrame:
    """The series in column 0, followed by the regressors."""
    read = [reader.read(values.cells, chosen.places, values.label) for values in chosen.values]
    if any(mark == "," for _, mark in read):
        notes.append("decimal comma")
    return pd.DataFrame(np.column_stack([values for values, _ in read]))


def _side_by_side(
    values: pd.DataFrame,
    names: list[str],
    rows: list[int],
    chosen: Selection,
    timeline: Timeline,
    duplicates: str | None,
) -> pd.DataFrame:
    """A long table's values with a column for each name, in the order of the file."""
    own = np.repeat(np.array(names, object), len(chosen.stamps) // len(names))[rows]
    codes, distinct = pd.factorize(own)
    span = int(np.ptp(timeline.positions)) + 1
    limits.check(len(distinct) * span, 5 * limits.CELLS, "series times periods")
    long = values[0].set_axis(pd.MultiIndex.from_arrays([timeline.positions, codes]))
    if duplicates is None and (repeated := long.index.duplicated()).any():
        row = int(repeated.argmax())
        raise ValueError(
            f"{chosen.places[rows[row]]} repeats the time {timeline.label(long.index[row][0])} of "
            f"{quote(own[row])}; correct it, narrow the rows with --where, or combine such rows "
            "with --duplicates first, last, mean or sum"
        )
    groups = long.groupby(level=[0, 1])
    long = groups.agg(duplicates or "first").where(groups.count() > 0)
    return long.unstack().set_axis(distinct, axis=1)


def _refuse_duplicates(
    timeline: Timeline, rows: list[int], chosen: Selection, table: Columns
) -> None:
    repeated = pd.Index(timeline.positions).duplicated()
    if not repeated.any():
        return
    position = int(timeline.positions[repeated.argmax()])
    one, other = (
        chosen.places[rows[n]] for n in np.flatnonzero(timeline.positions == position)[:2]
    )
    first, second = (table.rows[table.places.index(place)] for place in (one, other))
    remedy = "correct it"
    for column in table.all[:100]:
        cell = first.cell(column.position)
        tells_apart = column not in chosen.used and cell != second.cell(column.position)
        if tells_apart and len(set(table.cells(column))) <= len(table.rows) / 2:
            condition = quote(f"{column.name or column.position + 1}={cell}")
            remedy = f"choose one series with an option such as --where {condition}"
            break
    raise ValueError(
        f"{other} repeats the time {timeline.label(position)} of {one}; {remedy}, or combine such "
        "rows with --duplicates first, last, mean or sum"
    )


def _assemble(
    values: pd.DataFrame,
    timeline: Timeline,
    chosen: Selection,
    notes: list[str],
    title: str | None,
    wide: bool,
) -> Table:
    label = f"{len(chosen.values):,} series" if wide else chosen.values[0].label
    observed = values.index[values.notna().any(axis=1) if wide else values[0].notna()]
    if observed.empty:
        raise ValueError(f"{label} has no values; choose another with --column")
    first, last = int(observed.min()), int(observed.max())
    end = int(values.index[values.notna().any(axis=1)].max())
    if empty := int(((values.index < first) | (values.index > end)).sum()):
        notes.append(f"{counted(empty, 'empty period')} at the ends left out")
    if end > last:
        notes.append(f"regressors for {counted(end - last, 'more period')}")
    values = values.reindex(range(first, end + 1)).set_axis(timeline.index(first, end + 1 - first))
    names = [column.name for column in chosen.values]
    description = (
        f"Read {label}: {timeline.label(first)} to {timeline.label(last)}, {timeline.frequency}, "
        f"{counted(observed.size, 'row' if wide else 'value')}, "
        f"{counted(last + 1 - first - observed.size, 'gap')}"
        + (f" ({'; '.join(notes)})." if notes else ".")
    )
    regressors = values.iloc[:, 1:].set_axis(names[1:], axis="columns")
    return Table(values[0].rename(names[0]), regressors, description, title)
