"""From cells to numbers: decimal marks, thousands separators and missing values."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from kfjax._files.terms import warn
from kfjax._files.words import quote

_MISSING = re.compile(
    r"|[-–—−.…*_?/x]+|:( ?[a-z]{1,4})?( ?@[a-z])?|[(\[](na|[a-z])[)\]]|n[./]? ?[adv]\.?|-?nan"
    r"|null|none|<na>|missing|k\.a\.|#(n/?[a-z]|n/d|div/0!|[a-z]+[!?])",
    re.IGNORECASE,
)
# The flags for "provisional", "estimated" and the like, and the percent sign. Billions, credits
# and debits are spelled with the same letters, but change the value.
_FLAG = re.compile(
    r" ?(\*+|#|\([a-z]\)|\[[a-z]\])$| (?!bn$|[cd]r$)[bcdefinprsuz]{1,4}$"
    r"|(?<![a-zA-Z])[pr]$| ?%(?=\)?$)"
)
_CURRENCY = re.compile(
    r" *(?:(?:US|[ACR]|CA|AU|NZ|HK)?\$|[€£¥₹₩₽₺₪]|(?<![^\W\d])(?:USD|EUR|GBP|CHF|JPY|CNY|CAD"
    r"|AUD|NZD|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|kr\.?|zł|Kč|Fr\.|Rs\.?)(?![^\W\d])) *"
)
_BRACKETED = re.compile(r"\( *([\d.,][^()]*?) *\)|([\d.,].*?\d) ?-")
_SIGNS = str.maketrans("−–’", "--'")
_LONGEST = 64


def _spelling(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*"
    if group == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    digits = rf"(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eEdD][-+]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}


class Stored(str):
    """A number that a workbook stores as such, so that its decimal mark is not in doubt."""


class Uncalculated(Stored):
    """A formula without a result. It passes for a number until it is used."""

    coordinate: str

    def __new__(cls, coordinate: str) -> "Uncalculated":
        cell = super().__new__(cls, "0")
        cell.coordinate = coordinate
        return cell


def refuse_uncalculated(cells: Iterable[str]) -> None:
    """Raise if one of the cells is a formula without a result."""
    for cell in cells:
        if isinstance(cell, Uncalculated):
            raise ValueError(
                f"cell {cell.coordinate} holds a formula that was never calculated; open the "
                "workbook in a spreadsheet program and save it"
            )


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds one of the usual marks for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    """The finite number that a cell spells with this decimal mark, if any."""
    if isinstance(cell, Stored):
        decimal = "."
    if len(cell) > _LONGEST:
        return None
    if not _SPELLINGS[decimal].fullmatch(cell):
        cell = _bare(cell)
        if not _SPELLINGS[decimal].fullmatch(cell):
            return None
    try:
        value = float(cell.translate(_TO_PYTHON[decimal]))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def any_number(cell: str) -> float | None:
    """The number that a cell spells with a decimal point or, failing that, a decimal comma."""
    value = to_number(cell, ".")
    return to_number(cell, ",") if value is None else value


@functools.lru_cache(maxsize=16)
def _bare(cell: str) -> str:
    """Without flags and currency. Accountants write -5 as (5) or 5-, 5 as 5,- and 0 as $ -."""
    parts = _CURRENCY.split(_FLAG.sub("", _plain(cell)))
    if len(parts) > 2 or (len(parts) == 2 and all(re.search(r"\d", part) for part in parts)):
        return cell
    cell = re.sub(r"(?<=\d)[.,]--?$", "", "".join(parts).replace("- ", "-"))
    if negative := _BRACKETED.fullmatch(cell):
        return f"-{negative[1] or negative[2]}"
    return "0" if len(parts) == 2 and cell == "-" else cell


def _plain(cell: str) -> str:
    """Normalise wide digits, spaces and signs. A raised footnote number must not become a digit."""
    if cell.isascii():
        return cell
    cell = re.sub(r" ?[⁰¹²³⁴-⁹]+[)⁾]?$", "", cell)
    if any(unicodedata.category(character) == "No" for character in cell):
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS)


@dataclass(frozen=True)
class NumberReader:
    """Reads columns of numbers in one file's conventions.

    Attributes:
        missing: The user's codes for a missing value.
        decimal: The user's decimal mark, if given.
        separator: What separates the file's cells.
        context: Some cells of all columns, which may show the decimal mark when one column cannot.
    """

    missing: Sequence[str]
    decimal: str | None
    separator: str | None
    context: Sequence[str]

    def read(
        self, cells: Sequence[str], places: Sequence[str], name: str
    ) -> tuple[Float[np.ndarray, " rows"], str]:
        """Return a column's values, NaN where missing, and its decimal mark."""
        marks = {code.casefold() for code in self.missing}
        present = [
            row
            for row, cell in enumerate(cells)
            if not is_missing(cell) and cell.casefold() not in marks
        ]
        texts, where = [cells[row] for row in present], [places[row] for row in present]
        decimal = self.decimal or self._find_decimal(texts, where, name)
        values = np.full(len(cells), np.nan)
        for row, text, place in zip(present, texts, where, strict=True):
            value = to_number(text, decimal)
            if value is None:
                raise ValueError(_not_a_number(text, place, name, decimal))
            values[row] = value
        codes = [code for code in map(any_number, self.missing) if code is not None]
        values[np.isin(values, codes)] = np.nan
        _warn_of_sentinels(values, places, name)
        if "-" in cells and "-" not in marks:
            dots = {".", "...", "…"} & set(cells)
            if dots or any(text[0] == "(" for text in texts):
                who = "beside '.' or '...' statistical offices" if dots else "accountants"
                warn(
                    f"{places[cells.index('-')]}: '-' in {name} is read as a gap, but {who} use it "
                    "for zero; write 0 there, or confirm the gap with --missing=-"
                )
        return values, decimal

    def _find_decimal(self, cells: Sequence[str], places: Sequence[str], name: str) -> str:
        """Find the mark from the cells that allow only one; 1,234 and 1.234 allow both."""
        if mark := _first_evidence(cells):
            return mark
        doubtful = next((row for row, cell in enumerate(cells) if _has_two_readings(cell)), None)
        if doubtful is None:
            return "."
        if mark := _first_evidence(self.context):
            return mark
        # Semicolons exist to free the comma for decimals; other files have a decimal point.
        usual = "," if self.separator == ";" else "."
        other = "." if usual == "," else ","
        crosses_a_thousand = any(re.fullmatch(r"-?\d{3}", _bare(cell)) for cell in cells)
        if not crosses_a_thousand and not any(other in cell for cell in cells):
            return usual
        cell = cells[doubtful]
        if self.separator == "," and "," in cell:
            warn(
                f"{places[doubtful]}: the comma of {quote(cell)} in {name} is read as a thousands "
                "separator; confirm that with --decimal . or else give --decimal ,"
            )
            return "."
        raise ValueError(
            f"{places[doubtful]}: {quote(cell)} in {name} is {to_number(cell, '.'):g} with "
            f"--decimal . and {to_number(cell, ','):g} with --decimal , so give one of the two"
        )


def _has_two_readings(cell: str) -> bool:
    return len({to_number(cell, "."), to_number(cell, ",")} - {None}) == 2


def _first_evidence(cells: Iterable[str]) -> str | None:
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def _not_a_number(cell: str, place: str, name: str, decimal: str) -> str:
    if any_number(cell) is not None:
        return (
            f"{place}: {quote(cell)} in {name} does not fit the decimal mark {decimal!r}; "
            "correct it, or give the right mark with --decimal"
        )
    if re.search(r"\d ?(CR|DR)\.?$", cell, re.IGNORECASE):
        return (
            f"{place}: the sign of {quote(cell)} in {name} depends on the account; write a minus "
            "sign for either CR or DR, and drop both"
        )
    return (
        f"{place}: {quote(cell)} in {name} is not a finite number; correct it, or pass it to "
        "--missing if it marks a missing value"
    )


def _looks_like_a_code(value: float) -> bool:
    digits = f"{abs(value):.12g}".replace(".", "")
    return (
        bool(re.fullmatch(r"9{2,}|8{3,}|7{3,}|3276[78]", digits))
        or value in (-1, -9)
        or abs(value) >= 1e20
    )


def _warn_of_sentinels(
    values: Float[np.ndarray, " rows"], places: Sequence[str], name: str
) -> None:
    """Warn of a value such as -99.9 that is further from the rest than the rest is wide."""
    distinct = np.unique(values[~np.isnan(values)])
    suspect = np.array([_looks_like_a_code(value) for value in distinct.tolist()], dtype=bool)
    rest = distinct[~suspect]
    if not rest.size:
        return
    low, high = float(rest[0]), float(rest[-1])
    for code in distinct[suspect].tolist():
        if max(low - code, code - high) > high - low or (code <= -9 and low >= 0):
            rows = np.flatnonzero(values == code).tolist()
            warn(
                f"{places[rows[0]]}: {code:.12g} in {name} ({len(rows)} in all) lies far from the "
                f"other values; if it marks a missing value, add --missing={code:.12g}"
            )
