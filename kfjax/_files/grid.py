"""Rows of cells, the form that text files and workbooks have in common."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

T = TypeVar("T")

DAY_ZERO = datetime.datetime(1899, 12, 30)  # of most spreadsheets

# A spreadsheet's errors, such as #N/A and #DIV/0!, are no comments.
_COMMENT = re.compile(r'\s*"?(#(?!N/?[A-Z]\b|[A-Z/0]+[!?])|%|//|```)+')
_RULE = re.compile(r"[-=_+:| ]*")


class Row(NamedTuple):
    """One row of a file.

    Attributes:
        place: Where the user finds it, such as "line 12".
        cells: Its trimmed cells, without the empty ones at the end.
        text: The row as it would read in a title.
        comment: Whether it began with a comment sign, which `cells` and `text` leave out.
        unaligned: Whether it lacks cells and nothing shows which.
    """

    place: str
    cells: list[str]
    text: str
    comment: bool = False
    unaligned: bool = False

    def cell(self, column: int) -> str:
        """The cell in a column, empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_blank(self) -> bool:
        """Whether the row is empty, draws a line, or numbers the columns as (1), (2), ..."""
        if "(2)" in self.cells[1:4]:
            filled = list(filter(None, self.cells))
            return filled == [f"({n})" for n in range(1, max(len(filled), 2) + 1)]
        return (
            not self.cells
            or ("---" in self.text or "===" in self.text or "___" in self.text)
            and all(map(_RULE.fullmatch, self.cells))
        )


class Grid(NamedTuple):
    """A file's rows.

    Attributes:
        separator: What separated the cells: " " for whitespace, None for nothing.
        epoch: The date from which a spreadsheet's day numbers count.
    """

    rows: list[Row]
    separator: str | None
    epoch: datetime.datetime = DAY_ZERO


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end of a row."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def uncomment(line: str) -> tuple[str, bool]:
    """Blank out a leading comment sign, keeping the alignment, and say whether there was one."""
    match = _COMMENT.match(line)
    if not match:
        return line, False
    return re.sub(r"[#%/`]", " ", match[0]) + line[match.end() :], True


def subsample(items: Sequence[T], size: int = 300) -> list[T]:
    """A bounded number of items from all over a sequence, for decisions about layout."""
    if len(items) <= size:
        return list(items)
    return [items[step * (len(items) - 1) // (size - 1)] for step in range(size)]
