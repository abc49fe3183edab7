"""What one cell says about time: a date, a period, or a part of the year such as "March"."""

import re
from enum import Enum
from typing import NamedTuple

from kfjax._files.numbers import any_number, is_missing
from kfjax._files.words import COLUMN_NAMES, MONTHS, fold


class Stamp(NamedTuple):
    """A time as written.

    Attributes:
        unit: "year", "half", "quarter", "month", "week" or "day"; "day or month" for a date such
            as 01/02/2024, whose first two numbers are in `part` and `day`; or "step" for a counter,
            whose count is in `year`.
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

    @property
    def order(self) -> tuple:
        """What sorts stamps of one unit by their local time."""
        return self.year, self.part, self.day, self.clock


def is_monotonic(items: list) -> bool:
    """Whether the items never fall or never rise. A file may have its latest time first."""
    return items in (sorted(items), sorted(items, reverse=True))


PARTS_IN_YEAR = {"year": 1, "half": 2, "quarter": 4, "month": 12, "week": 53}
ANNUAL_ROW = 13  # the "month" under which some offices give the whole year

_UNIT_WORDS = (
    {word: unit for unit in PARTS_IN_YEAR for word in COLUMN_NAMES[unit]}
    | dict.fromkeys(["q", "k", "t", "kw", "kv", "trim"], "quarter")
    | {"m": "month", "w": "week", "h": "half", "s": "half", "hj": "half", "jj": "year"}
)
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {"de", "del", "of", "st", "nd", "rd", "th", "e", "er", "eme", "o", "p", "r"}
_FILLERS |= {*_WEEKDAYS, *(day[:3] for day in _WEEKDAYS), "年", "月", "日"}
_HOURS_FROM_UTC = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_HOURS_FROM_UTC |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6}
_HOURS_FROM_UTC |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = (
    r"([01]?\d|2[0-4])(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]m)|(?<=t\d\d)) ?([ap]m)? ?"
    rf"(?:\(?({'|'.join(_HOURS_FROM_UTC)})\)?)? ?(?:([-+])([01]?\d):?([0-5]\d)?)?"
)
_CLOCK_AFTER_DATE = re.compile(rf"(?<=\d)(?:t|_|,? ){_CLOCK}$")
_INTERVAL = re.compile(r"(.*\d:\d\d)(?: [-–] |–)[\d./ -]*\d:\d\d(?::\d\d)?")
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)", re.ASCII)
_TOKEN = re.compile(r"\d+|[^\W\d_]+")


def to_stamp(cell: str) -> Stamp | None:
    """Read a cell that is not a plain number; what a number means depends on its column."""
    if match := _ISO_DATE.fullmatch(cell):
        return Stamp("day", *map(int, match.groups()))
    if len(cell) > 48:
        return None
    text = re.sub(r" ?\[yr\w+\]$", "", fold(cell))  # The World Bank writes "2001 [YR2001]".
    text = re.sub(r"^(\d{4})m(\d\d)d(\d\d)$", r"\1-\2-\3", text)  # as Eurostat writes days
    if interval := _INTERVAL.fullmatch(text):
        text = interval[1]
    text = re.sub(r"^(\d{8}t\d\d)(\d\d)(\d\d)?", lambda x: ":".join(filter(None, x.groups())), text)
    if clock := _CLOCK_AFTER_DATE.search(text):
        stamp = to_stamp(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text[: clock.start()]))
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
    if shape == "nUn" and re.match(r"\d\d-?[qmwh]\d", text):  # 24Q1, unlike 1Q24
        shape = "YUn"
    return _from_shape(shape, numbers, unit)


def at_clock(stamp: Stamp, cell: str) -> Stamp | None:
    """The stamp at the time of day in a cell, such as "13:30", "1 pm" or "13:00-14:00"."""
    text = re.sub(r"^(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d$", r"\1", fold(cell[:48]))
    clock = re.fullmatch(_CLOCK, text)
    return clock and _with_clock(stamp, *clock.groups())


def _with_clock(stamp: Stamp, *parts: str) -> Stamp:
    hour, minute, second, half, zone, sign, hours_off, minutes_off = parts
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    clock = 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
    offset = 3600 * _HOURS_FROM_UTC[zone] if zone else None
    if sign:
        offset = int(f"{sign}60") * (60 * int(hours_off) + int(minutes_off or 0))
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
        case "YUn" if unit == "month" and second == ANNUAL_ROW:
            return Stamp("year", first, ANNUAL_ROW)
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
