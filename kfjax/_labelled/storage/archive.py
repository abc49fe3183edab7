"""One thing in one file: a ZIP archive of `contents.json` and NumPy arrays."""

import importlib.metadata
import io
import json
import math
import os
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kfjax._labelled.output import write_outputs
from kfjax._labelled.storage.encoding import CannotOpen, Decoder, Encoder

FORMAT = 1
MOST_UNPACKED = 1_000_000_000  # bytes

_CONTENTS = "contents.json"
_MOST_CONTENTS = 64_000_000
_FOREIGN = "is not a kfjax file, as kf.dump writes them"


def dump(thing: Any, path: str | os.PathLike[str]) -> None:
    """Store a model, a `Fit` or any labelled result in one file, for `load`.

    The file holds plain data and no code. If the write fails, an earlier file stays as it was.

    Raises:
        ValueError: If the thing holds what cannot be stored, or the file cannot be written.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"The call is dump(thing, path), but path is a {type(path).__name__}.")
    encoder = Encoder()
    contents = {"format": "kfjax", "version": FORMAT, "thing": encoder.encode(thing)}
    contents["written_by"] = importlib.metadata.version("kfjax")
    members = {_CONTENTS: json.dumps(contents, allow_nan=False).encode()}
    for number, array in enumerate(encoder.arrays):
        np.lib.format.write_array(member := io.BytesIO(), array, (1, 0), allow_pickle=False)
        members[f"{number}.npy"] = member.getvalue()
    if fault := _oversized({name: len(content) for name, content in members.items()}):
        raise ValueError(f"{path} was not written, since {fault}. Store it in parts.")
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    write_outputs({Path(path): buffer.getvalue()})


def load(path: str | os.PathLike[str], classes: Iterable[Any] | Mapping[str, Any] = ()) -> Any:
    """Open what `dump` stored. It runs no code from the file, and imports nothing that it names.

    Args:
        path: The file.
        classes: Your own classes, and any functions, that the thing holds. They are found by their
            names; for one that has been renamed, give a dictionary from the stored name.

    Raises:
        ValueError: If the file is cut short, damaged, foreign, oversized or of a later format, or
            if it needs a class that was not given.
    """
    if not isinstance(classes, Mapping):
        given: Any = [classes] if callable(classes) else classes
        classes = {x.__name__: x for x in given}
    with open(path, "rb") as file:
        is_zip = file.read(2) == b"PK"
        try:
            with zipfile.ZipFile(file) as archive:
                return _opened(archive, classes)
        except CannotOpen as error:
            raise ValueError(f"{path} {error}") from None
        except zipfile.BadZipFile as error:
            fault = f"is cut short or damaged ({error})" if is_zip else _FOREIGN
            fault = fault if file.seek(0, os.SEEK_END) else "is empty, so it has been cut short"
        except Exception as error:  # Whatever the bytes lead to, the file is the cause.
            fault = f"is damaged ({type(error).__name__}: {str(error)[:200]})"
    raise ValueError(f"{path} {fault}. Use another copy, or store the thing again with kf.dump.")


def _oversized(sizes: dict[str, int]) -> str | None:
    for size, most in (
        (sum(sizes.values()), MOST_UNPACKED),
        (sizes.get(_CONTENTS, 0), _MOST_CONTENTS),
    ):
        if size > most:
            return f"it is too large: {size:,} bytes unpacked, over the limit of {most:,}"
    return None


def _opened(archive: zipfile.ZipFile, classes: Mapping[str, Any]) -> Any:
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    if fault := _oversized(sizes):
        raise CannotOpen(f"is not opened, since {fault}.")

    def read(name: str) -> bytes:
        """Never more than the stated size. Other kinds of compression cannot be held to it."""
        if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile(f"{name} has an unknown compression")
        with archive.open(name) as member:
            return member.read(sizes[name] + 1)

    contents = json.loads(read(_CONTENTS)) if _CONTENTS in sizes else None
    if not isinstance(contents, dict) or contents.get("format") != "kfjax":
        raise CannotOpen(f"{_FOREIGN}. Check that it is the right file.")
    if (version := contents["version"]) > FORMAT:
        raise CannotOpen(
            f"is of a later version of the format, {version}, and this kfjax reads up to version "
            f"{FORMAT}. Upgrade kfjax."
        )
    if version != FORMAT:
        raise ValueError(f"there is no format {version}")
    unread = set(sizes)

    def array(number: int) -> np.ndarray:
        unread.remove(name := f"{number}.npy")  # Each once, or a small file could fill the memory.
        return _array(read(name))

    return Decoder(array, classes).decode(contents["thing"])


def _array(content: bytes) -> np.ndarray:
    """`np.load` would allocate whatever the header asks for."""
    np.lib.format.read_magic(stream := io.BytesIO(content))
    shape, in_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biufcmM" or math.prod(max(n, 1) for n in shape) > MOST_UNPACKED // 8:
        raise ValueError(f"an array has the type {dtype} and the shape {shape}")
    values = np.frombuffer(content, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if in_columns else "C").astype(dtype.newbyteorder("="))
