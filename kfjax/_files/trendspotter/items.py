"""Step through the numbered items of an options file, as Fortran's free format reads them."""

import math
import re

from kfjax._core.arrays import warn
from kfjax._files.words import quote
from kfjax._labelled.text import printable

_NAMES = (
    "title",
    "model components",
    "noise variances",
    "adjustment period",
    "variance optimization",
    "ln transformation",
    "filtering or smoothing",
    "weighting factors and standardization",
    "missing values",
    "missing value ranges",
    "limits of the missing value ranges",
    "differential",
    "titles of the explanatory variables",
    "number of readings",
    "forecast options",
    "data file format",
    "column positions",
)
_NUMBER = re.compile(r"(?:(\d{1,3})\*)?([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ED][-+]?\d+)?)", re.ASCII)
QUOTES = "'\"‘’“”"


class Items:
    """A cursor over the lines. Each item starts on a new line, and may be followed by a remark."""

    def __init__(self, lines: list[str]) -> None:
        self._lines = lines
        self._read = 0
        self._item = 1
        self._hint = ""

    def error(self, problem: str) -> ValueError:
        """An error in the item that was read last."""
        return ValueError(f"{self._place()}: {problem}{self._hint}")

    def warn(self, problem: str) -> None:
        """Warn about the item that was read last."""
        warn(f"{self._place()}: {problem}")

    def _place(self) -> str:
        return f"item {self._item} ({_NAMES[self._item - 1]}), line {self._read}"

    def line(self, item: int, *, may_be_blank: bool = False) -> str:
        """The next line, as text."""
        self._item = item
        while True:
            self._read += 1
            if self._read > len(self._lines):
                raise self.error("the file ends before this item; add it")
            line = printable(self._lines[self._read - 1][:2000])
            if line or may_be_blank:
                return line

    def numbers(self, item: int, count: int) -> list[float]:
        """The next `count` numbers, which may run on over several lines."""
        values = self._leading_numbers(item, count)
        if len(values) > count:
            self.warn(f"{count} of its {len(values)} numbers are read, and the rest ignored")
        start, found = self._read, len(values)
        while len(values) < count:
            values += self._leading_numbers(item, count)
            if len(values) > count:
                self._read = start
                raise self.error(f"it needs {count} numbers and has {found}")
        if self._read > start and not self._hint:
            # A forgotten number shows only later, as a fault in an item that is in order.
            self._hint = (
                f" (or item {item}, line {start}, is short: it has {found} of {count} numbers)"
            )
        return values[:count]

    def _leading_numbers(self, item: int, count: int) -> list[float]:
        line = self.line(item)
        values: list[float] = []
        for token in re.findall(r"[^\s,]+", line.upper()):
            match = _NUMBER.fullmatch(token)
            if not match or not math.isfinite(value := float(match[2].replace("D", "E"))):
                break
            values += [value] * int(match[1] or 1)
        if not values:
            wanted = "a number" if count == 1 else f"{count} numbers"
            raise self.error(f"it needs {wanted}, not {quote(line)}")
        return values

    def whole(self, value: float, what: str, low: int, high: int) -> int:
        """Check that a number is whole, as 1.00 is, and in its range."""
        if not (value.is_integer() and low <= value <= high):
            allowed = (
                f"{low} or {high}" if high == low + 1 else f"a whole number from {low} to {high}"
            )
            raise self.error(f"{what} must be {allowed}, not {value:g}")
        return int(value)

    def choice(self, item: int, what: str, low: int, high: int) -> int:
        """Read an item that is one whole number."""
        return self.whole(self.numbers(item, 1)[0], what, low, high)
