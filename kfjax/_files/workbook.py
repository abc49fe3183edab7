"""From an .xlsx workbook to a grid."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any

from kfjax._files import limits
from kfjax._files.grid import Grid, Row, subsample, trimmed, uncomment
from kfjax._files.numbers import Stored, Uncalculated
from kfjax._files.stamps import is_data
from kfjax._files.words import fold, quote
from kfjax._labelled.text import first_few

_LAST_ROW = 1_048_576  # of any sheet
_FORMULA = re.compile(rb"f(?<=[<:]f)[ >/]")


def is_workbook(content: bytes) -> bool:
    """Whether content is a zip archive, as workbooks are, whatever the file is called."""
    return content.startswith(b"PK\x03\x04")


def read_workbook(content: bytes, sheet: str | int | None) -> tuple[Grid, str]:
    """Return the chosen sheet, or the only visible one that holds a table, and its name."""
    from openpyxl.reader.excel import ExcelReader  # slow to import, and most files are text
    from openpyxl.utils import get_column_letter

    with _damage_reported():
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        unpacked = sum(member.file_size for member in reader.archive.infolist())
    limits.check(unpacked, limits.UNPACKED_BYTES, "bytes in the unpacked workbook")
    with _damage_reported():  # Only the list of sheets: the rest is slow, and may be over a limit.
        reader.read_manifest()
        reader.read_workbook()
        pages = list(reader.parser.find_sheets())
        members = {str(p.name): link.target for p, link in pages if "chartsheet" not in link.Type}
        visible = [p.name for p, _ in pages if p.name in members and p.state == "visible"]
        stale = b"fullCalcOnLoad" in reader.archive.read(reader.parser.workbook_part_name)
    names = visible if sheet is None else [_find_sheet(list(members), str(sheet))]
    chosen = {name: members[name] for name in names}
    with_formulas = _measure(reader.archive, chosen)
    with _damage_reported():
        reader.read()
    sheets = _read_sheets(reader.wb, names)
    for name, row, column in _uncalculated(reader.archive, with_formulas, stale):
        cells = sheets[name].setdefault(row, [])
        cells += [""] * (column - len(cells))
        cells[column - 1] = Uncalculated(f"{get_column_letter(column)}{row}")
    grids = {name: Grid(list(_rows(rows)), None, reader.wb.epoch) for name, rows in sheets.items()}
    tables = [name for name, grid in grids.items() if _holds_a_table(grid)] or list(grids)
    if len(tables) != 1:
        shown = first_few(map(quote, tables or members))
        raise ValueError(f"the table could be on several sheets ({shown}); choose one with --sheet")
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
            "unpack it, or save the table again as .xlsx or CSV"
        ) from None


def _find_sheet(names: list[str], wanted: str) -> str:
    named = [name for name in names if fold(name) == fold(wanted)]
    numbered = [name for number, name in enumerate(names, 1) if str(number) == wanted]
    if not named + numbered:
        listed = first_few(map(quote, names))
        raise ValueError(f"there is no sheet {quote(wanted)}; --sheet takes one of {listed}")
    return (named + numbered)[0]


def _measure(archive: zipfile.ZipFile, members: dict[str, str]) -> dict[str, str]:
    """Refuse too many filled rows before any is parsed. Return the sheets that may have formulas.

    `members` has each sheet's file in the archive. A filled row has a `<v>` or an `<is>` element.
    """
    rows, with_formulas = 0, {}
    for name, member in members.items():
        rest, started = b"", 0
        with closing(_chunks(archive, member)) as chunks:
            for chunk in chunks:
                limits.check(started := started + chunk.count(b"<row"), _LAST_ROW, "rows")
                if _FORMULA.search(rest[-2:] + chunk):
                    with_formulas[name] = member
                *whole, rest = (rest + chunk).split(b"row>")
                rows += sum(b"v>" in row or b"is>" in row for row in whole)
                limits.check(rows, limits.LINES, "rows")
                # Of an unfinished row, keep only whether it is filled and a tag that may be cut.
                rest = b"v>" * (b"v>" in rest or b"is>" in rest) + rest[-4:]
    return with_formulas


def _chunks(archive: zipfile.ZipFile, member: str) -> Generator[bytes, None, None]:
    with _damage_reported(), archive.open(member) as file:
        while chunk := file.read(4_000_000):
            yield chunk


def _stored_rows(book: Any, name: str) -> Generator[tuple, None, None]:
    with _damage_reported():
        book[name].reset_dimensions()  # some programs declare the wrong size
        yield from book[name].iter_rows(values_only=True)


def _read_sheets(book: Any, names: list[str]) -> dict[str, dict[int, list[str]]]:
    """For each sheet, the cells of its filled rows by the row's number."""
    sheets: dict[str, dict[int, list[str]]] = {name: {} for name in names}
    cells = filled = 0
    for name in names:
        with closing(_stored_rows(book, name)) as rows:
            for number, values in enumerate(rows, 1):
                limits.check(number, _LAST_ROW, "rows")
                limits.check(cells := cells + len(values), limits.CELLS, "cells")
                # Formatting alone can make a sheet run on to its millionth row.
                if values.count(None) < len(values):
                    sheets[name][number] = ["" if x is None else _cell(x) for x in values]
                    limits.check(filled := filled + 1, limits.LINES, "rows")
    return sheets


def _uncalculated(
    archive: zipfile.ZipFile, members: dict[str, str], stale: bool
) -> list[tuple[str, int, int]]:
    """The sheet, row and column of each formula that was saved without a result.

    Some programs write 0 for every result, and mark the workbook as `stale`.
    """
    with _damage_reported():
        results = {
            (name, row, column): result
            for name, member in members.items()
            for row, column, result in _formulas(archive, member)
        }
    if stale and set(results.values()) <= {"", "0", "0.0"}:
        return list(results)
    return [place for place, result in results.items() if not result]


def _formulas(archive: zipfile.ZipFile, member: str) -> Iterator[tuple[int, int, str]]:
    """The row, the column and the saved result of each formula in a sheet.

    openpyxl gives either formulas or results, and would have to load the workbook again for both.
    """
    from openpyxl.utils import coordinate_to_tuple
    from openpyxl.xml.functions import iterparse

    row = 0
    with archive.open(member) as file:
        for _, element in iterparse(file):
            if not element.tag.endswith("main}row"):
                continue
            row, column = int(float(element.get("r", row + 1))), 0
            for cell in element:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                if cell.find("{*}f") is not None:
                    result = cell.findtext("{*}v") or cell.findtext("{*}is//{*}t") or ""
                    if result or cell.get("t") != "str":  # An empty text is a result too.
                        yield row, column, result
            element.clear()


def _rows(sheet: dict[int, list[str]]) -> Iterator[Row]:
    for number in sorted(sheet):
        cells = trimmed(sheet[number])
        comment = bool(cells) and uncomment(cells[0])[1]
        if comment:
            cells[0] = uncomment(cells[0])[0].strip()
        yield Row(f"row {number}", cells, " ".join(filter(None, cells)), comment)
        if number + 1 not in sheet:
            yield Row(f"row {number + 1}", [], "")


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value))
    if isinstance(value, datetime.time):
        return _cell(datetime.datetime.combine(datetime.date.min, value))[11:] or "00:00:00"
    if isinstance(value, datetime.datetime) and value.year < 9999:
        # Adding up fractions of a day leaves times such as 00:59:59.997.
        near = value + datetime.timedelta(milliseconds=9)
        time = near.replace(microsecond=0) if near.microsecond < 19_000 else value
        return time.isoformat(" ").removesuffix(" 00:00:00")
    return "24:00:00" if value == datetime.timedelta(1) else str(value).strip()


def _holds_a_table(grid: Grid) -> bool:
    """Whether several rows have a number or a time, and few rows have none."""
    rows = subsample([row for row in grid.rows if row.cells])
    numeric = sum(any(map(is_data, row.cells)) for row in rows)
    wide = any(sum(map(is_data, row.cells[:50])) > 3 for row in rows[1:])
    return (numeric >= 3 or wide) and (numeric > 10 or numeric > len(rows) / 2)
