"""What results are made of, as far as pickles and `dump` are concerned."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

# The classes that a stored file may name besides the public ones.
STORED: dict[str, type] = {}


def stored(name: str) -> Callable[[Class], Class]:
    """Give a class its name in stored files. That name and its fields' are part of the format."""

    def register(cls: Class) -> Class:
        STORED[name] = cls
        return cls

    return register


class Record:
    """A dataclass that leaves what it has cached out of a pickle."""

    def __getstate__(self) -> dict[str, Any]:
        return {x.name: getattr(self, x.name) for x in dataclasses.fields(self)}  # type: ignore[arg-type]
