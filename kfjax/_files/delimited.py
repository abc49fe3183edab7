"""From lines of text to a grid: find the separator, and honour quotes."""

import csv
import re
from collections.abc import Iterator
from itertools import pairwise

from kfjax._files import limits
from kfjax._files.aligned import split_aligned, tokens
from kfjax._files.grid import Grid, Row, subsample, trimmed, uncomment
from kfjax._files.numbers import any_number
from kfjax._files.stamps import Kind, is_data, kind_of

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": None}
_LINES_IN_A_CELL = 20
# The headers of Eurostat and the World Bank. Their rows may open with more gaps than are sampled.
_KNOWN_HEADER = re.compile(r'(?:\\time|\\time_period|\[yr\w+\])"? *([\t;,|])', re.IGNORECASE)


def split_text(lines: list[str], separator: str | None, decimal: str | None) -> Grid:
    """Split lines into cells, at the separator given, declared in the file or found."""
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        lines = ["", *lines[1:]]
        separator = separator or declared[1]
    if separator is None:
        separator = _find_separator(lines, decimal)
    else:
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
            raise ValueError("--separator takes one character, or tab, space or none")
    if separator == " ":
        return Grid(split_aligned(lines), separator)
    if separator:
        counts = [line.count(separator) for line in lines]
        limits.check(max(counts), limits.COLUMNS, "columns")
        limits.check(sum(counts), limits.CELLS, "cells")
    return Grid(list(_rows(lines, separator)), separator)


def _rows(lines: list[str], separator: str | None) -> Iterator[Row]:
    start = 0
    while start < len(lines):
        line, comment = uncomment(lines[start])
        more = [] if comment or '"' not in line else lines[start + 1 : start + _LINES_IN_A_CELL]
        cells, used = _split([line, *more], separator)
        if separator is None and line == '""':  # how pandas writes a gap in a single column
            cells = ["NA"]
        text = ", ".join(filter(None, cells)) if '"' in line else line.strip().rstrip(separator)
        yield Row(f"line {start + 1}", cells, text, comment)
        start += used


def _split(lines: list[str], separator: str | None) -> tuple[list[str], int]:
    """Split the record that starts on the first line, and count the lines it takes.

    A quote that is never closed is taken as plain text, so that it cannot swallow the table.
    """
    if separator and '"' in lines[0]:
        reader = csv.reader(
            (line.rstrip(" ") + "\n" for line in lines),
            delimiter=separator,
            skipinitialspace=True,
            strict=True,
        )
        try:
            return trimmed([cell.strip() for cell in next(reader)]), reader.line_num
        except csv.Error:
            pass
    cells = lines[0].split(separator) if separator else lines[:1]
    return trimmed([cell.strip().strip('"') for cell in cells]), 1


def _find_separator(lines: list[str], decimal: str | None) -> str | None:
    """Choose the separator that leaves most of the text in cells that are numbers or times."""
    if known := _KNOWN_HEADER.search("\n".join(line[:400] for line in lines[:10])):
        return known[1]
    filled = [line for line in subsample(lines, 20_000) if line.strip() and not uncomment(line)[1]]
    shown = [line[:400] for line in subsample(filled, 100)]

    def score(separator: str | None) -> float:
        total = 0.0
        for line in shown:
            cells = tokens(line) if separator == " " else _split([line], separator)[0]
            if separator is None or separator in line.strip(" ") or len(cells) > 1:
                total += sum(_weight(cell, separator) for cell in cells) / (_letters(line) or 1)
        # Numbers in titles must not tip the balance against a separator that was put there.
        return total * {" ": 0.9, None: 0.85}.get(separator, 1)

    best = max(["\t", ";", "|", ",", " ", None], key=score)
    if best in (",", None) and all(any_number(line) is not None for line in shown if is_data(line)):
        return _comma_or_none(shown, best, decimal)
    return best


def _letters(text: str) -> int:
    return sum(map(str.isalnum, text))


def _weight(cell: str, separator: str | None) -> float:
    """How much a cell speaks for a separator. Cells that hide another separator count for less."""
    match kind_of(cell):
        case Kind.NUMBER:
            hides_another = cell.endswith(",") or (" " in cell and separator in (",", None))
        case Kind.TIME:
            hides_another = "\t" in cell or "  " in cell or separator is None
        case _:
            return 0
    return _letters(cell) * (0.6 if hides_another else 1)


def _comma_or_none(lines: list[str], best: str | None, decimal: str | None) -> str | None:
    """Decide whether lines such as 12,5 hold a time and a value, or one number."""
    numbers = [line for line in lines if any_number(line) is not None]
    if len(numbers) < len(lines) / 2 or not any("," in line for line in numbers):
        return best
    first = lines.index(numbers[0])
    if first and "," in lines[first - 1]:
        return ","
    starts = [any_number(line.split(",")[0]) or 0 for line in numbers]
    steps = [later - earlier for earlier, later in pairwise(starts)]
    counts = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    years = (
        all(1000 <= start < 3000 for start in starts)
        and sum(abs(step) == 1 for step in steps) > len(steps) / 2
    )
    return "," if (counts or years) and decimal != "," else None
