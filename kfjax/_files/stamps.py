"""What one cell says about time: a date, a period, or a part of the year such as "March"."""

import re
from enum import Enum
from typing import NamedTuple

from kfjax._files.numbers import any_number, is_missing
from kfjax._files.words import COLUMN_NAMES, MONTHS, fold


class Stamp(NamedTuple):
    """A time as written.

    Attributes:
        unit: "year", "half", "quarter", "month", "week", "day", or "day or month" for a date such
            as 01/02/2024, whose first two numbers are in `part` and `day`.
        year: None for a bare part of the year; below 100 when written with two digits.
        part: The number of the half, quarter, month or week.
        day: The day of the month.
        clock: The seconds since midnight.
        offset: From UTC, in seconds, if one is written.
    """

    unit: str
    year: int | None
    part: int = 1
    day: int = 1
    clock: float = 0
    offset: int | None = None


PARTS_IN_YEAR = {"year": 1, "half": 2, "quarter": 4, "month": 12, "week": 53}

_UNIT_WORDS = (
    {word: unit for unit in PARTS_IN_YEAR for word in COLUMN_NAMES[unit]}
    | dict.fromkeys(["q", "k", "t", "kw", "kv", "trim"], "quarter")
    | {"m": "month", "w": "week", "h": "half", "s": "half", "hj": "half", "jj": "year"}
)
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {"de", "del", "of", "st", "nd", "rd", "th", "e", "er", "eme", "o", "p", "r"}
_FILLERS |= {*_WEEKDAYS, *(day[:3] for day in _WEEKDAYS), "年", "月", "日"}
_CLOCK = re.compile(
    r"(?<=\d)[t ](\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|gmt|[-+][\d:]+)?$"
)
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)", re.ASCII)
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")


def to_stamp(cell: str) -> Stamp | None:
    """Read a cell that is not a plain number; what a number means depends on its column."""
    if match := _ISO_DATE.fullmatch(cell):
        return Stamp("day", *map(int, match.groups()))
    if len(cell) > 48:
        return None
    if clock := _CLOCK.search(text := fold(cell)):
        stamp = to_stamp(text[: clock.start()])
        return stamp and _with_clock(stamp, *clock.groups())
    if re.search(r"[^\w\s.,/'*()°:-]", text):
        return None
    # The shape has Y for four digits, n for one or two, M for a month's name and U for a unit.
    shape, numbers, unit = "", [], "month"
    for token in _TOKEN.findall(text):
        if token.isascii() and token.isdigit() and len(token) in (1, 2, 4):
            shape += "Y" if len(token) == 4 else "n"
            numbers.append(int(token))
        elif token in MONTHS:
            shape += "M"
            numbers.append(MONTHS[token])
        elif token in _ROMAN:
            shape, unit = shape + "n", "quarter"
            numbers.append(_ROMAN[token])
        elif token in _FILLERS:
            continue
        elif token in _UNIT_WORDS:
            shape, unit = shape + "U", _UNIT_WORDS[token]
        else:
            return None
    if shape.startswith("n") and unit == "month" and not _is_punctuated_as_date(text, shape):
        return None
    return _from_shape(shape, numbers, unit)


def _with_clock(stamp: Stamp, hour: str, minute: str, second: str, half: str, zone: str) -> Stamp:
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    clock = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    offset = None
    if zone:
        hours_off, minutes_off = re.findall(r"^\D(\d\d?):?(\d\d)?|$", zone)[0]
        offset = (-60 if zone[0] == "-" else 60) * (
            60 * (int(hours_off or 0) % 24) + int(minutes_off or 0) % 60
        )
    return stamp._replace(clock=clock, offset=offset)


def _is_punctuated_as_date(text: str, shape: str) -> bool:
    """Tell 1/2/24 and 01-2024 from numbers that merely stand side by side."""
    return bool(set(shape) & set("MU") or re.fullmatch(r"\d+([-./]) ?\d+(\1 ?\d+)?\.?\**", text))


def _from_shape(shape: str, numbers: list[int], unit: str) -> Stamp | None:
    first, second, third = (*numbers, 0, 0, 0)[:3]
    match shape:
        case "Y" | "UY":
            return Stamp("year", first)
        case "YUn" if unit == "year":
            return Stamp("year", first)
        case "Yn" | "YM" | "YUn" | "YnU":
            return Stamp(unit, first, second)
        case "nY" | "MY" | "UnY" | "nUY" | "Mn" | "Unn" | "nUn":
            return Stamp(unit, second, first)
        case "Ynn" | "YMn":
            return Stamp("day", first, second, third)
        case "nMY" | "nMn":
            return Stamp("day", third, second, first)
        case "MnY" | "Mnn":
            return Stamp("day", third, first, second)
        case "nnY" | "nnn":
            return Stamp("day or month", third, first, second)
        case "M" | "Un" | "nU" if unit != "year" and first <= PARTS_IN_YEAR[unit]:
            return Stamp(unit, None, first)
        case "n" if unit == "quarter":
            return Stamp(unit, None, first)
    return None


class Kind(Enum):
    """What a cell looks like."""

    MISSING = "missing"
    NUMBER = "number"
    TIME = "time"
    TEXT = "text"


def kind_of(cell: str) -> Kind:
    """Classify a cell on its own."""
    if is_missing(cell):
        return Kind.MISSING
    if any_number(cell) is not None:
        return Kind.NUMBER
    return Kind.TIME if to_stamp(cell) else Kind.TEXT


def is_data(cell: str) -> bool:
    """Whether a cell is a number or a time."""
    return kind_of(cell) in (Kind.NUMBER, Kind.TIME)
