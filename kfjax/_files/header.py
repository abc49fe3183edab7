"""Name the columns from the rows above the body, however many of them are header."""

import re

from kfjax._files.grid import Row
from kfjax._files.words import fold, spellings, time_role
from kfjax._labelled.text import printable

_MOST_ROWS = 10
_UNIT = re.compile(r"[(\[].*|.*[%°=/].*|in .*|units?|-|.{0,2}")


def name_columns(
    above: list[Row], width: int, data: list[int], key: int
) -> tuple[list[tuple[str, frozenset[str]]], list[Row]]:
    """Read the header.

    Args:
        above: The rows above the body.
        width: The number of columns in the body.
        data: The columns that hold numbers or times.
        key: The one that looks most like the time.

    Returns:
        For each column its name and the folded spellings that select it; and the rows that are
        left above the header.
    """
    start, rows = _header_rows(above, width, data)
    if not rows:
        return [("", frozenset())] * width, above
    width = max(width, len(rows[-1].cells), data[-1] + 1)
    lines = [[printable(row.cell(column)) for column in range(width)] for row in rows]

    def merit(line: list[str]) -> tuple[int, bool, int]:
        names = {line[column] for column in data} - {""}
        units = sum(bool(_UNIT.fullmatch(name)) for name in names)
        return len(names), bool(time_role(line[key])) or fold(line[key]) == "title", -units

    main = max(reversed(lines), key=merit)
    groups = [line if line is main else _spread(line) for line in lines]
    repeated = len(set(filter(None, main))) < len(list(filter(None, main)))
    names = []
    for column in range(width):
        parts = [line[column] for line in lines if line[column]]
        grouped = " ".join(line[column] for line in groups if line[column])
        if repeated and time_role(main[column]) is None:
            name = grouped
        else:
            name = main[column] or " ".join(parts)
        texts = [*parts, " ".join(parts), grouped, name]
        names.append((name, frozenset().union(*map(spellings, texts))))
    return names, above[:start]


def _header_rows(above: list[Row], width: int, data: list[int]) -> tuple[int, list[Row]]:
    """The unbroken run of rows, nearest the body, that have something over its values."""
    rows: list[Row] = []
    start = len(above)
    # Under a row labelled "Title", every row is a labelled detail of the columns, even if empty.
    labelled = bool(above) and len(above[0].cells) == width and fold(above[0].cell(0)) == "title"
    for number in reversed(range(len(above))):
        row = above[number]
        if not row.cells and rows or len(rows) == _MOST_ROWS:
            break
        if row.is_blank:
            continue
        if row.comment:
            if not rows and width > 1 and len(row.cells) == width:
                return number, [row]
            if rows:
                break
            continue
        if len(row.cells) == 1 and (data != [0] or rows) and not labelled:
            if rows or any(len(other.cells) > 1 for other in above[number + 1 :]):
                break
            continue  # a remark between the header and the body
        if rows and len(row.cells) > max(width, len(rows[-1].cells)):
            break
        start, rows = number, [row, *rows]
    return start, rows


def _spread(line: list[str]) -> list[str]:
    """Carry each group's name over the empty cells that a merged cell leaves."""
    spread = list(line)
    for column in range(2, len(spread)):
        spread[column] = spread[column] or spread[column - 1]
    return spread
