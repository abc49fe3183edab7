"""From a path, a stream or standard input to bytes, and from bytes to lines of text."""

import codecs
import os
import re
import sys
from typing import IO

import charset_normalizer

from kfjax._files import limits
from kfjax._files.words import MONTHS, fold

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as plain .xlsx or CSV",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF": "a PDF document; get the table as CSV or .xlsx",
    b"<!doctype html": "a web page; download the table as CSV or .xlsx",
    b"<html": "a web page; download the table as CSV or .xlsx",
}
_LATIN_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850", "latin-1")
_OTHER_PAGES = ("cp1251", "cp1253", "koi8_r", "cp866", "cp932", "gb18030", "cp950", "cp949")


def source_name(source: Source) -> str:
    """What messages call the source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else os.fspath(source)
    return str(getattr(source, "name", "the table"))


def read_source(source: Source) -> bytes | str:
    """Read a path, an open file or, for "-", standard input, up to the size limit."""
    try:
        if not isinstance(source, str | os.PathLike):
            content = source.read(limits.FILE_BYTES + 1)
        elif os.fspath(source) == "-":
            content = getattr(sys.stdin, "buffer", sys.stdin).read(limits.FILE_BYTES + 1)
        else:
            with open(source, "rb") as file:
                content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read ({error.strerror or error}); check the path") from None
    limits.check(len(content), limits.FILE_BYTES, "bytes")
    return content


def decode(content: bytes | str, encoding: str | None = None) -> tuple[list[str], str | None]:
    """Split content into lines, whatever its encoding and line ends.

    Returns:
        The lines, and the legacy code page if one had to be inferred.
    """
    inferred = None
    if isinstance(content, bytes):
        for start, what in _OTHER_FORMATS.items():
            if content[:100].lstrip().lower().startswith(start.lower()):
                raise ValueError(f"this is {what}")
        if b"\0" not in content[:100]:  # Not UTF-16 or UTF-32, so lines can be counted undecoded.
            limits.check(max(map(content.count, (b"\n", b"\r"))), limits.LINES, "lines")
        encoding = encoding or _unicode_encoding(content)
        if encoding is None:
            encoding = inferred = _code_page(content)
        content = _decode_as(content, encoding)
    # DOS editors end a file with Ctrl-Z.
    text = content.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} holds binary data; save the file as text, or name its --encoding"
        )
    limits.check(text.count("\n"), limits.LINES, "lines")
    return text.removesuffix("\n").split("\n"), inferred


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is unknown; try utf-8 or cp1252") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not valid {encoding}; name the right one with --encoding"
        ) from None


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of a table of numbers is zero.
    start = content[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 > start[1 - offset :: 2].count(0):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Infer a legacy code page. They all agree on digits, so only names depend on the choice.

    A table has too few words for statistical detection to tell the Latin pages apart. Month names
    decide if there are any; detection is kept for other scripts, whose words have no ASCII letters.
    """
    found = re.findall(rb"[A-Za-z\x80-\xff]+", content[:200_000])
    words = list(dict.fromkeys(word for word in found if not word.isascii()))[:500]

    def month_names(page: str) -> int:
        return sum(fold(word.decode(page, "replace")) in MONTHS for word in words)

    ranked = sorted(_LATIN_PAGES + _OTHER_PAGES, key=month_names, reverse=True)
    best = next(page for page in ranked if _fits(content, page))
    sample = b" ".join(words)
    if not month_names(best) and re.search(rb"[\x80-\xff]{4}", sample):
        others = [page for page in _OTHER_PAGES if _fits(content, page)]
        match = charset_normalizer.from_bytes(sample, cp_isolation=others).best()
        if others and match:
            return match.encoding
    return best


def _fits(content: bytes, page: str) -> bool:
    try:
        content.decode(page)
    except UnicodeDecodeError:
        return False
    return True
