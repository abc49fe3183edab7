"""From whitespace-aligned text to rows, where only its position shows that a cell is empty."""

import re
from collections import Counter
from itertools import pairwise

from kfjax._files import limits
from kfjax._files.grid import Row, subsample, trimmed, uncomment
from kfjax._files.stamps import Kind, is_data, kind_of

# A time of day stays with its date, and a quoted name stays whole.
_TOKEN = re.compile(r'"[^"]{0,200}"|[^ \t]+(?: \d\d?:\d\d[^ \t]*)?')
_PHRASE = re.compile(r"[^ \t]+(?: [^ \t]+)*")

Span = tuple[int, int]


def tokens(line: str, pattern: re.Pattern[str] = _TOKEN) -> list[str]:
    """Split a line at whitespace."""
    return [token.strip('"') for token in pattern.findall(line)]


def split_aligned(lines: list[str]) -> list[Row]:
    """Split lines at whitespace, and place the cells of short rows and headers by position."""
    count = 0
    for line in lines:
        width = len(line.split(None, limits.COLUMNS))
        limits.check(width, limits.COLUMNS, "columns")
        limits.check(count := count + width, limits.CELLS, "cells")
    stripped = [uncomment(line.expandtabs()) for line in lines]
    data = _data_lines(subsample([line for line, comment in stripped if line and not comment]))
    pattern = _PHRASE if _cells_hold_spaces(data, [line for line, _ in stripped[:200]]) else _TOKEN
    width = max((_data_width(tokens(line, pattern)) for line in data), default=1)
    spans = _column_spans(data, pattern, width)
    rows = []
    for number, (line, comment) in enumerate(stripped, 1):
        cells: list[str] | None = tokens(line, pattern)
        if cells and len(cells) != width:
            fit = _fit_data if _is_data_line(cells) else _fit_header
            cells = fit(line, pattern, spans, width)
        found = trimmed(tokens(line, pattern) if cells is None else cells)
        rows.append(Row(f"line {number}", found, line.strip(), comment, unaligned=cells is None))
    return rows


def _is_data_line(cells: list[str]) -> bool:
    kinds = [kind_of(cell) for cell in cells[:20]]
    if not kinds or kinds.count(Kind.TEXT) > len(kinds) / 2:
        return False
    return Kind.NUMBER in kinds or (kinds[0] is Kind.TIME and Kind.TIME not in kinds[1:])


def _data_lines(lines: list[str]) -> list[str]:
    """The lines of mostly numbers that begin as most such lines do, which titles seldom do."""
    lines = [line for line in lines if _is_data_line(tokens(line))]
    starts = [is_data(tokens(line)[0]) for line in lines]
    usual = sum(starts) >= len(starts) / 2
    return [line for line, start in zip(lines, starts, strict=True) if start == usual]


def _data_width(cells: list[str]) -> int:
    """The number of cells, without the remarks that may follow the last number."""
    return max((n for n, cell in enumerate(cells, 1) if kind_of(cell) is not Kind.TEXT), default=1)


def _cells_hold_spaces(data: list[str], top: list[str]) -> bool:
    """Whether wider gaps part the columns, as in "Jan 2020   1 234", and a header agrees."""
    rows = [tokens(line, _PHRASE) for line in data]
    if not rows or all(row == tokens(line) for row, line in zip(rows, data, strict=True)):
        return False
    width = Counter(map(len, rows)).most_common(1)[0][0]
    merged = (cell for row in rows for cell in row if kind_of(cell) is Kind.TEXT)
    if width < 2 or any(is_data(part) for cell in merged for part in cell.split()):
        return False
    headers = (tokens(line, _PHRASE) for line in top)
    return any(len(names) == width and not any(map(is_data, names)) for names in headers)


def _column_spans(data: list[str], pattern: re.Pattern[str], width: int) -> list[Span]:
    """Where each column stands on the full lines; nothing if they are not padded into line."""
    found = ([match.span() for match in pattern.finditer(line)] for line in data)
    full = [line[:width] for line in found if len(line) >= width]
    spans = [
        (min(start for start, _ in column), max(end for _, end in column))
        for column in zip(*full, strict=True)
    ]
    apart = all(left[1] <= right[0] for left, right in pairwise(spans))
    return spans if apart and any("  " in line for line in data) else []


def _place(line: str, pattern: re.Pattern[str], spans: list[Span]) -> list[str] | None:
    """Put each token in the column it overlaps most, if that gives each a column of its own."""
    cells, column = [""] * len(spans), 0

    def overlap(column: int, token: re.Match[str]) -> int:
        return min(spans[column][1], token.end()) - max(spans[column][0], token.start())

    for token in pattern.finditer(line):
        while column + 1 < len(spans) and overlap(column + 1, token) > overlap(column, token):
            column += 1
        if not spans or cells[column] or overlap(column, token) < -4:
            return None
        cells[column] = token[0].strip('"')
    return cells


def _fit_data(
    line: str, pattern: re.Pattern[str], spans: list[Span], width: int
) -> list[str] | None:
    """The cells of a row of another width, or None if nothing shows which of them it lacks."""
    cells = tokens(line, pattern)
    if len(cells) > width:
        return cells
    return _place(line, pattern, spans) or (cells if len(cells) == 1 else None)


def _fit_header(line: str, pattern: re.Pattern[str], spans: list[Span], width: int) -> list[str]:
    names, phrases = tokens(line, pattern), tokens(line, _PHRASE)
    if len(phrases) == width:
        return phrases
    if names[0][:1].isdigit() and len(names) > 1:  # data with remarks, or a footnote
        return names
    if len(names) > width and len(phrases) > 1 and names[width:] == phrases[width - len(names) :]:
        return names  # the last columns hold text
    if "  " in line:
        placed = _place(line, pattern, spans) or _place(line, _PHRASE, spans)
        if placed:
            return placed
    if 1 < len(names) < width <= len(names) + 2:  # R's row names, or a date in several words
        return [""] * (width - len(names)) + names
    return [line.strip()]
