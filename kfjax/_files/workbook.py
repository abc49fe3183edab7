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
from kfjax._files.grid import Grid, Row, sample, trimmed, uncomment
from kfjax._files.numbers import Stored, Uncalculated
from kfjax._files.stamps import is_data
from kfjax._files.words import fold, quote

_LAST_ROW = 1_048_576  # of any sheet
_FORMULA = re.compile(rb"f(?<=[<:]f)[ >/]")


def is_workbook(content: bytes) -> bool:
    """Whether content is a zip archive, as workbooks are, whatever the file is called."""
    return content.startswith(b"PK\x03\x04")


def read_workbook(content: bytes, sheet: str | int | None) -> tuple[Grid, str]:
    """Return the chosen sheet, or the only visible one that holds a table, and its name."""
    from openpyxl.reader.excel import ExcelReader  # slow to import, and most files are text

    with _damage_reported():
        reader = ExcelReader(io.BytesIO(content), keep_links=False)
        unpacked = sum(member.file_size for member in reader.archive.infolist())
    limits.check(unpacked, limits.UNPACKED_BYTES, "bytes in the unpacked workbook")
    with _damage_reported():  # Only the list of sheets: loading the rest is slow.
        reader.read_manifest()
        reader.read_workbook()
        pages = list(reader.parser.find_sheets())
        members = {str(p.name): link.target for p, link in pages if "chartsheet" not in link.Type}
        visible = [p.name for p, _ in pages if p.name in members and p.state == "visible"]
        stale = b"fullCalcOnLoad" in reader.archive.read(reader.parser.workbook_part_name)
    chosen = visible if sheet is None else [_find_sheet(list(members), str(sheet))]
    has_formulas = _measure(reader.archive, [members[name] for name in chosen])
    grids = _read_sheets(content, chosen, has_formulas, stale)
    tables = [name for name, grid in grids.items() if _holds_a_table(grid)] or list(grids)
    if len(tables) != 1:
        names = ", ".join(map(quote, tables[:20] or list(members)[:20]))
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
            "unpack it, or save the table again as .xlsx or CSV"
        ) from None


def _find_sheet(names: list[str], wanted: str) -> str:
    named = [name for name in names if fold(name) == fold(wanted)]
    numbered = [name for number, name in enumerate(names, 1) if str(number) == wanted]
    if not named + numbered:
        listed = ", ".join(map(quote, names[:20]))
        raise ValueError(f"there is no sheet {quote(wanted)}; --sheet takes one of {listed}")
    return (named + numbered)[0]


def _measure(archive: zipfile.ZipFile, members: list[str]) -> bool:
    """Refuse too many filled rows, unparsed, and return whether there may be formulas."""
    rows, has_formulas = 0, False
    for member in members:
        rest, started = b"", 0
        with closing(_chunks(archive, member)) as chunks:
            for chunk in chunks:
                limits.check(started := started + chunk.count(b"<row"), _LAST_ROW, "rows")
                has_formulas = has_formulas or bool(_FORMULA.search(rest[-2:] + chunk))
                *whole, rest = (rest + chunk).split(b"row>")
                rows += sum(b"v>" in row or b"is>" in row for row in whole)
                limits.check(rows, limits.LINES, "rows")
                rest = b"v>" * (b"v>" in rest or b"is>" in rest) + rest[-4:]
    return has_formulas


def _chunks(archive: zipfile.ZipFile, member: str) -> Generator[bytes, None, None]:
    with _damage_reported(), archive.open(member) as file:
        while chunk := file.read(4_000_000):
            yield chunk


def _stored_rows(book: Any, name: str, values_only: bool) -> Generator[tuple, None, None]:
    with _damage_reported():
        book[name].reset_dimensions()  # some programs declare the wrong size
        yield from book[name].iter_rows(values_only=values_only)


def _filled_rows(book: Any, names: list[str], values_only: bool) -> Iterator[tuple[str, int, Any]]:
    """Each row that has cells, after its sheet and its number."""
    count = 0
    for name in names:
        with closing(_stored_rows(book, name, values_only)) as rows:
            for number, cells in enumerate(rows, 1):
                limits.check(number, _LAST_ROW, "rows")
                if cells:
                    limits.check(count := count + len(cells), limits.CELLS, "cells")
                    yield name, number, cells


def _opened(content: bytes, data_only: bool) -> Any:
    import openpyxl

    with _damage_reported():
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)


def _read_sheets(
    content: bytes, names: list[str], has_formulas: bool, stale: bool
) -> dict[str, Grid]:
    sheets: dict[str, dict[int, list[str]]] = {name: {} for name in names}
    with closing(_opened(content, data_only=True)) as book:
        count = 0
        for name, number, values in _filled_rows(book, names, values_only=True):
            # Formatting alone can make a sheet run on to its millionth row.
            if values.count(None) < len(values):
                sheets[name][number] = ["" if value is None else _cell(value) for value in values]
                limits.check(count := count + 1, limits.LINES, "rows")
        for name, cell in _uncalculated(content, book, names, stale) if has_formulas else ():
            cells = sheets[name].setdefault(cell.row, [])
            cells += [""] * (cell.column - len(cells))
            cells[cell.column - 1] = Uncalculated(cell.coordinate)
    return {name: Grid(list(_rows(rows)), None, book.epoch) for name, rows in sheets.items()}


def _uncalculated(content: bytes, book: Any, names: list[str], stale: bool) -> list[tuple]:
    """The formulas that were saved without a result, each after the name of its sheet.

    Some programs write 0 for every result, and mark the workbook as `stale`.
    """
    with closing(_opened(content, data_only=False)) as written:
        both = (_filled_rows(each, names, values_only=False) for each in (written, book))
        formulas = [
            (name, result)
            for (name, _, cells), (_, _, results) in zip(*both, strict=False)
            for cell, result in zip(cells, results, strict=False)
            if cell.data_type == "f" and result.data_type != "str"  # "str" is an empty text
        ]
    zeros = 0, datetime.time()
    if stale and all(cell.value is None or cell.value in zeros for _, cell in formulas):
        return formulas
    return [(name, cell) for name, cell in formulas if cell.value is None]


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
    rows = sample([row for row in grid.rows if row.cells])
    numeric = sum(any(map(is_data, row.cells)) for row in rows)
    wide = any(sum(map(is_data, row.cells[:50])) > 3 for row in rows[1:])
    return (numeric >= 3 or wide) and (numeric > 10 or numeric > len(rows) / 2)
