"""Options in messages, spelled as the caller writes them: as flags, or as Python's keywords."""

import contextlib
import contextvars
import re
from collections.abc import Iterator

from kfjax._core import arrays

_in_command = contextvars.ContextVar("in_command", default=False)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = r"rows|annual|quarterly|monthly|weekly|daily|hourly|first|mean|\w+/\w+|[.,](?= )|,$"
# Quoted text is the user's own, and is matched so that it can be left as it is.
_FLAG = re.compile(rf"(?<!\w)(?:{_QUOTED})|(?<!\S)--([a-z][a-z-]+)(?:=(\S+)| ({_VALUE})(?!\w))?")
_SWITCHES = {
    "day-first": "day_first=True",
    "month-first": "day_first=False",
    "keep-partial": "keep_partial=True",
}


@contextlib.contextmanager
def as_command() -> Iterator[None]:
    """Within it, messages name flags."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def in_command() -> bool:
    """Whether the call came from a command."""
    return _in_command.get()


def for_caller(message: str) -> str:
    """Outside a command, turn `--time rows` into `time='rows'` and `--column` into `column=`."""

    def keyword(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        value = match[2] or match[3]
        return _SWITCHES.get(match[1]) or f"{match[1]}={repr(value) if value else ''}"

    return message if in_command() else _FLAG.sub(keyword, message)


def warn(message: str) -> None:
    """Warn in the caller's terms."""
    arrays.warn(for_caller(message))
