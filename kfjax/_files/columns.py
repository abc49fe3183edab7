"""The body of a table as named columns, and how an option picks one of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from kfjax._files.grid import Row, subsample
from kfjax._files.numbers import is_missing
from kfjax._files.stamps import Kind, kind_of
from kfjax._files.words import fold, quote, time_role
from kfjax._labelled.text import first_few


class Column(NamedTuple):
    """A column's position from 0, its name, and the folded spellings that select it."""

    position: int
    name: str
    spellings: frozenset[str]

    @property
    def label(self) -> str:
        """What messages call the column."""
        return f"column {quote(self.name) if self.name else self.position + 1}"

    @property
    def role(self) -> str | None:
        """The part of a time that the name suggests."""
        return time_role(self.name)


def listing(columns: Iterable[Column]) -> str:
    """List columns as an option would name them."""
    return first_few(quote(c.name) if c.name else str(c.position + 1) for c in columns)


def without(columns: Iterable[Column], taken: Iterable[Column]) -> list[Column]:
    """The columns that are not taken."""
    positions = {column.position for column in taken}
    return [column for column in columns if column.position not in positions]


@dataclass(frozen=True)
class Columns:
    """The columns and rows of a table's body."""

    all: list[Column]
    rows: list[Row]

    @cached_property
    def places(self) -> list[str]:
        """Where each row is in the file."""
        return [row.place for row in self.rows]

    @cached_property
    def kinds(self) -> dict[Column, Kind]:
        """What each column mostly holds, apart from gaps."""
        found: dict[int, list[str]] = {}
        for row in self.rows:
            for position, cell in enumerate(row.cells):
                cells = found.setdefault(position, [])
                if len(cells) < 100 and not is_missing(cell):
                    cells.append(cell)
        kinds = {}
        for column in self.all:
            seen = [kind_of(cell) for cell in found.get(column.position, [])]
            ranked = (Kind.MISSING, Kind.TIME, Kind.NUMBER, Kind.TEXT)
            kinds[column] = max(ranked, key=seen.count)
        return kinds

    def of_kind(self, kind: Kind) -> list[Column]:
        """The columns that mostly hold one kind of cell."""
        return [column for column in self.all if self.kinds[column] is kind]

    def cells(self, column: Column) -> list[str]:
        """All cells of a column."""
        return [row.cell(column.position) for row in self.rows]

    def first_cells(self, column: Column) -> list[str]:
        """The filled cells in a column's first rows, enough to tell what it holds."""
        cells = (row.cell(column.position) for row in self.rows[:400])
        return [cell for cell in cells if not is_missing(cell)]

    def varies(self, column: Column) -> bool:
        """Whether a column holds more than one value."""
        rows = self.rows[:50] + subsample(self.rows)
        return len({row.cell(column.position) for row in rows} - {""}) > 1

    def find(self, wanted: str | int, option: str) -> Column:
        """The column with this name, in any letter case, or else this number, counted from 1."""
        text = str(wanted).strip()
        folded = fold(text)
        by_number = [column for column in self.all if str(column.position + 1) == text]
        by_name = (
            [column for column in self.all if column.name == text]
            or [column for column in self.all if fold(column.name) == folded]
            or [column for column in self.all if folded in column.spellings]
            or [column for column in self.all if folded.replace("_", " ") in column.spellings]
        )
        found = by_number if isinstance(wanted, int) else by_name or by_number
        if not found:
            raise ValueError(
                f"there is no column {quote(text)}; {option} takes one of {listing(self.all)}"
            )
        if len(found) > 1:
            numbers = " and ".join(str(column.position + 1) for column in found[:20])
            raise ValueError(
                f"columns {numbers} are all called {quote(text)}; give {option} the number"
            )
        return found[0]

    def with_rows(self, rows: list[Row]) -> "Columns":
        """The same columns with other rows."""
        return Columns(self.all, rows)
