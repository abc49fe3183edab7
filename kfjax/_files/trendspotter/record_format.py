"""A Fortran format for the records of a data file."""

import math
import re
from dataclasses import dataclass

from fortranformat import FortranRecordReader

from kfjax._files.words import quote

_MOST_DESCRIPTORS = 1000
_NUMERIC = r"(?:E[NS]?|[FDG])(\d{1,3})\.\d{1,2}(?:E\d)?|I(\d{1,3})(?:\.\d{1,2})?"
_TOKEN = re.compile(
    rf"(?P<repeat>\d{{1,4}})?(?:(?P<open>\()|(?P<field>{_NUMERIC})|(?P<slash>/))|(?P<close>\))"
    r"|\d{1,4}X|T[LR]?\d{1,4}|-?\dP|B[NZ]|,"
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d+|[-+]\d+)?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class RecordFormat:
    """A checked format.

    Attributes:
        text: The format, such as `(3X,F5.0,F10.6)`.
        fields: How many numbers it reads.
        lines: How many lines one record takes.
    """

    text: str
    fields: int
    lines: int


def parse_format(text: str) -> RecordFormat:
    """Check a format, and bound its repeats before `fortranformat` writes them out."""
    text = re.sub(r"\s", "", text).upper()
    text = re.sub(r"(\.\d+)\.", r"\1,", text)  # the manual prints (F4.0.20X,F6.3)
    text = re.sub(r"X(?=[\dA-Z(])", "X,", text)  # old compilers need no comma after X
    if len(text) > _MOST_DESCRIPTORS or not (text.startswith("(") and text.endswith(")")):
        raise ValueError("it must be a list in brackets, such as '(F4.0,2X,F6.3)'")
    repeats, fields, lines, size, position = [1], 0, 1, 0, 1
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or not repeats:
            raise ValueError(
                f"{quote(text[position:])} is not understood; use F, E, D, G or I with a width "
                "for numbers, as in F6.2, and X, T or / to skip"
            )
        times = repeats[-1] * int(token["repeat"] or 1)
        if token["open"]:
            repeats.append(times)
        elif token["close"]:
            repeats.pop()
        fields += times * bool(token["field"])
        lines += times * bool(token["slash"])
        size, position = size + times, token.end()
        if size > _MOST_DESCRIPTORS or len(repeats) > 10 or not times:
            raise ValueError(f"its repeats must come to between 1 and {_MOST_DESCRIPTORS} entries")
    if repeats:
        raise ValueError("a bracket is not closed")
    try:
        readable = len(FortranRecordReader(text).read("\n".join(["0"] * lines))) == fields
    except Exception:  # fortranformat signals a bad format with errors of many kinds
        readable = False
    if not readable:
        raise ValueError("it is not a valid Fortran format; check its commas and widths")
    return RecordFormat(text, fields, lines)


class RecordReader:
    """Reads records as Fortran does, except that it tells a blank field from a zero."""

    def __init__(self, record_format: RecordFormat) -> None:
        self._numbers = FortranRecordReader(record_format.text)
        as_text = re.sub(_NUMERIC, lambda field: f"A{field[1] or field[2]}", record_format.text)
        self._texts = FortranRecordReader(as_text)

    def read(self, lines: list[str]) -> list[float]:
        """The numbers in one record, with implied decimals applied and NaN for a blank field."""
        record = "\n".join(re.sub(r"[^ -~]", "?", line[:20_000]) or " " for line in lines)
        texts = [text.strip() for text in self._texts.read(record)]
        for number, text in enumerate(texts, 1):
            if text and not _NUMBER.fullmatch(text):
                raise ValueError(f"field {number} is {quote(text)}, which is not a number")
        try:
            numbers = self._numbers.read(record)
            values = [
                float(n) if text else math.nan for n, text in zip(numbers, texts, strict=True)
            ]
        except (ValueError, OverflowError):
            raise ValueError(
                f"the fields {quote(' | '.join(texts))} do not fit their types"
            ) from None
        if any(map(math.isinf, values)):
            raise ValueError(f"one of the fields {quote(' | '.join(texts))} is too large")
        return values
