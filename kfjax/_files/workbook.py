"""From an .xlsx workbook to a grid."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any

from kfjax._files import limits
from kfjax._files.grid import Grid, Row, sample, trimmed, uncomment
from kfjax._files.numbers import Stored
from kfjax._files.stamps import is_data
from kfjax._files.words import fold, quote


def is_workbook(content: bytes) -> bool:
    """Whether content is a zip archive, as workbooks are, whatever the file is called."""
    return content.startswith(b"PK\x03\x04")


def read_workbook(content: bytes, sheet: str | int | None) -> tuple[Grid, str]:
    """Return the chosen sheet, or the only visible one that holds a table, and its name."""
    import openpyxl  # slow to import, and most files are text

    with _damage_reported(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check(unpacked, limits.UNPACKED_BYTES, "bytes in the unpacked workbook")
    with _damage_reported():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    with closing(book):
        if sheet is None:
            chosen = [page for page in book.worksheets if page.sheet_state == "visible"]
        else:
            chosen = [_find_sheet(book.worksheets, str(sheet))]
        grids = _read_sheets(chosen)
    tables = [name for name, grid in grids.items() if _holds_a_table(grid)] or list(grids)
    if len(tables) != 1:
        names = ", ".join(map(quote, tables[:20]))
        raise ValueError(f"the table could be on several sheets ({names}); choose one with --sheet")
    return grids[tables[0]], tables[0]


@contextmanager
def _damage_reported() -> Iterator[None]:
    """The zip, XML and workbook layers each raise errors of their own, and warn about styles."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise ValueError(
            f"this is a damaged workbook or another kind of zip archive ({type(error).__name__}); "
            "save the table again as .xlsx or CSV"
        ) from None


def _find_sheet(sheets: list[Any], wanted: str) -> Any:
    named = [sheet for sheet in sheets if fold(sheet.title) == fold(wanted)]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not named + numbered:
        names = ", ".join(quote(sheet.title) for sheet in sheets[:20])
        raise ValueError(f"there is no sheet {quote(wanted)}; --sheet takes one of {names}")
    return (named + numbered)[0]


def _values(sheet: Any) -> Generator[tuple[Any, ...], None, None]:
    with _damage_reported():
        sheet.reset_dimensions()  # some programs declare the wrong size
        yield from sheet.iter_rows(values_only=True)


def _read_sheets(sheets: list[Any]) -> dict[str, Grid]:
    grids, cell_count, row_count = {}, 0, 0
    for sheet in sheets:
        rows: list[Row] = []
        with closing(_values(sheet)) as stored:
            for number, values in enumerate(stored, 1):
                cell_count += max(1, len(values))
                limits.check(cell_count, limits.CELLS, "cells")
                # Formatting alone can make a sheet run on to its millionth row.
                if values.count(None) < len(values) or (rows and rows[-1].cells):
                    rows.append(_row(number, values))
                    row_count += 1
                    limits.check(row_count, limits.LINES, "rows")
        grids[sheet.title] = Grid(rows, None)
    return grids


def _row(number: int, values: tuple[Any, ...]) -> Row:
    cells = trimmed([_cell(value) for value in values])
    comment = bool(cells) and uncomment(cells[0])[1]
    if comment:
        cells[0] = uncomment(cells[0])[0].strip()
    return Row(f"row {number}", cells, " ".join(filter(None, cells)), comment)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value))
    return str(value).strip()


def _holds_a_table(grid: Grid) -> bool:
    """Whether several rows have a number or a time, and few rows have none."""
    rows = sample([row for row in grid.rows if row.cells])
    numeric = sum(any(map(is_data, row.cells)) for row in rows)
    return numeric >= 3 and (numeric > 10 or numeric > len(rows) / 2)
