"""Tables with the periods along the header, and a series in each row."""

import re
from itertools import pairwise
from typing import NamedTuple

from kfjax._files import limits
from kfjax._files.columns import Column, Columns
from kfjax._files.grid import Row, subsample, trimmed
from kfjax._files.numbers import any_number
from kfjax._files.numeric_times import numbers_as_stamps
from kfjax._files.panels import Where, how_to_choose, key_columns, rows_where, series_names
from kfjax._files.stamps import Kind, Stamp, is_data, is_monotonic, kind_of, to_stamp
from kfjax._files.terms import warn
from kfjax._files.words import is_summary, quote, spellings, time_role
from kfjax._labelled.text import printable


class Header(NamedTuple):
    """The row that lists the periods.

    Attributes:
        row: Its number.
        periods: The period in each column that has one.
        labels: The columns that name the series.
    """

    row: int
    periods: dict[int, str]
    labels: range


def find_header(rows: list[Row]) -> Header | None:
    """The row of periods, if one comes before any row of values."""
    for number, row in enumerate(rows[:50]):
        if not row.comment and (periods := _periods(row.cells)):
            below = [other for other in rows[number + 1 :] if other.cells and not other.comment]
            first, last = min(periods), max(periods)
            stamps = list(periods.values())
            if _is_long_run(stamps, list(periods)) or _heads_series(periods, row, below):
                cells = {
                    n: str(stamp.year) if stamp == Stamp("year", stamp.year) else row.cells[n]
                    for n, stamp in periods.items()
                }
                after = range(last + 1, len(row.cells))
                leading = any(other.cell(0) for other in [row, *below[:5]]) or first > 1
                return Header(
                    number, cells, range(first) if first and (leading or not after) else after
                )
        if sum(map(is_data, row.cells[:50])) > 2:
            break
    return None


def _period(cell: str) -> Stamp | None:
    if match := re.fullmatch(r"[XY]?([12]\d{3})(\.0)?( ?\*+| [pre]| ?\([a-z]\))?", cell):
        return Stamp("year", int(match[1]))
    stamp = to_stamp(cell) if kind_of(cell) is Kind.TIME else None
    return stamp if stamp and stamp.year else None


def _periods(cells: list[str]) -> dict[int, Stamp]:
    """The periods beside the labels' names. Flags may stand between them, and totals after."""
    data = {number: cell for number, cell in enumerate(cells) if is_data(cell) or _period(cell)}
    if not 1 < len(set(data.values())) == len(data) < len(cells):
        return {}
    periods = {number: stamp for number, cell in data.items() if (stamp := _period(cell))}
    if not periods and len(data) > 3 and all(map(str.isdecimal, data.values())):
        stamps = numbers_as_stamps(list(data.values()), None) or []  # such as 202401 or 45292
        if is_monotonic([stamp.order for stamp in stamps]):
            periods = dict(zip(data, stamps, strict=False))
    return periods if len(periods) == len(data) else {}


def _is_long_run(stamps: list[Stamp], columns: list[int]) -> bool:
    """Whether there are too many periods, too regularly placed, to be values by chance."""
    years = [stamp.year or 0 for stamp in stamps]
    if len(stamps) < 4 or len({b - a for a, b in pairwise(columns)}) > 1:
        return False
    if any(stamp.unit != "year" for stamp in stamps):
        return True
    return {b - a for a, b in pairwise(years)} in ({1}, {-1})


def _heads_series(periods: dict[int, Stamp], row: Row, below: list[Row]) -> bool:
    """A few periods could be values or details, unless labelled rows of numbers stand below."""
    years, first = [stamp.year or 0 for stamp in periods.values()], min(periods)
    if not first or not is_monotonic(years):
        return False
    if "\\" in row.cell(first - 1) or "[YR" in row.cell(first).upper():  # Eurostat, the World Bank
        return True
    filled = [other for other in subsample(below) if any(is_data(other.cell(n)) for n in periods)]
    return bool(filled) and not any(
        any(map(_period, other.cells[:first]))
        or all(kind_of(cell) is Kind.NUMBER for cell in other.cells[:first])
        or kind_of(other.cell(first)) is Kind.TIME
        or (
            periods[first].unit == "year"
            and other.cell(first) in map(str, (years[0] - 1, years[0] + 1))
        )
        for other in filled
    )


def transposed(
    rows: list[Row], header: Header, where: Where, by: str | int | None, one: bool
) -> Columns:
    """A column of times, and one for each row that `where` keeps.

    Args:
        rows: All rows of the file.
        header: Where the periods are.
        where: Conditions on the labels.
        by: The label that names the series. By default, those that tell them apart.
        one: Whether to refuse several series.
    """
    labels = rows_where(_labels(rows, header), where)
    width = len(labels.all)
    is_filled = [any(any_number(x) is not None for x in row.cells[width:]) for row in labels.rows]
    filled = labels.with_rows([row for row, x in zip(labels.rows, is_filled, strict=True) if x])
    if not filled.rows:
        raise ValueError(f"{labels.places[0]} has no values; choose another row with --where")
    keys = key_columns(filled, filled.all, [None] * len(filled.rows))
    if one and keys and not _are_parts_of_the_year(series_names(filled, keys)):
        raise ValueError(f"there are {len(filled.rows):,} series; {how_to_choose(filled, keys)}")
    labels = filled if one else labels
    limits.check(len(labels.rows), limits.COLUMNS, "series")
    limits.check(len(labels.rows) * len(header.periods), limits.CELLS, "cells")

    if by is not None:
        keys = [labels.find(by, "--by")]
    keys = keys or [column for column in labels.all if labels.varies(column)][:1] or labels.all[:1]
    if where and len(labels.rows) == 1 and by is None:
        keys = [labels.find(name, "--where") for name in where]
    names = series_names(labels, keys)
    corner = rows[header.row].cell(0)
    columns = [Column(0, "time", spellings("time") | spellings(corner))]
    for number, (name, row) in enumerate(zip(names, labels.rows, strict=True), 1):
        texts = [name, " ".join(row.cells[:width]), *row.cells[:width]]
        columns.append(Column(number, name, frozenset().union(*map(spellings, texts))))
    turned = [
        Row(f"column {shown + 1}", trimmed([period, *(r.cell(n) for r in labels.rows)]), period)
        for n, (shown, period) in enumerate(header.periods.items(), width)
    ]
    return Columns(columns, turned)


def _are_parts_of_the_year(names: list[str]) -> bool:
    """Whether the rows are the months or quarters of one series, under a header of years."""
    names = [name for name in names[:100] if not is_summary(name)]
    parts = sum(bool(stamp and stamp.year is None) for stamp in map(to_stamp, names))
    return parts > 3 or names == [str(month) for month in range(1, 13)]


def _is_footnote(values: list[str]) -> bool:
    """Whether the cells under the periods hold text, and nothing else."""
    return set(map(kind_of, values)) - {Kind.MISSING} == {Kind.TEXT}


def _labels(rows: list[Row], header: Header) -> Columns:
    """A column for each label. In each row the values of the periods follow them."""
    top, first = rows[header.row], len(header.labels)
    below = [row for row in rows[header.row + 1 :] if not (row.is_blank or row.comment)]
    below = [row for row in below if row.cells != top.cells]
    names = [top.cell(n) for n in header.labels]
    if below and len(below[0].cells) <= first and time_role(names[-1]):
        names = [below[0].cell(n) or names[n] for n in range(first)]  # "TIME" heads the periods.
    # Eurostat joins the labels in one cell, under a header such as "unit,geo\TIME_PERIOD".
    joined = first == 1 and "\\" in names[0] and "," in names[0]
    names[-1] = names[-1].partition("\\")[0]
    names = names[0].split(",") if joined else names
    body = []
    for row in below:
        own = [row.cell(n) for n in header.labels]
        own = own[0].split(",", len(names) - 1) if joined else own
        if len(row.cells) > 1:
            if row.unaligned or any(any_number(x) is not None for x in row.cells[len(top.cells) :]):
                raise ValueError(
                    f"{row.place} does not have one cell for each period; write NA for a gap, and "
                    "quote what holds the separator"
                )
            own = [cell.strip() for cell in own] + [""] * (len(names) - len(own))
            body.append(row._replace(cells=own + [row.cell(n) for n in header.periods]))
    while body and _is_footnote(body[-1].cells[len(names) :]):
        body.pop()
    for n, name in enumerate(top.cells):
        other = name and n not in header.periods and n not in header.labels and not is_summary(name)
        if other and any(is_data(row.cell(n)) for row in subsample(below)):
            warn(f"{top.place}: {quote(name)} is not a period, and its column is left out")
            break
    if not body:
        raise ValueError(f"there are no values below the periods in {top.place}; export them again")
    names = [printable(name) for name in names]
    return Columns([Column(n, name, spellings(name)) for n, name in enumerate(names)], body)
