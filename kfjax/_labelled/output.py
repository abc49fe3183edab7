"""Write a command's results whole or not at all, and never over one of its inputs."""

import csv
import datetime
import io
import json
import math
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pandas as pd

PathLike = str | os.PathLike[str]


def check_outputs(paths: Iterable[PathLike], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse outputs that would replace an input or each other, under any name or link.

    `write_outputs` does this too; call it earlier to fail before a long computation.

    Args:
        paths: The files to be written.
        inputs: The files that were read. "-" stands for standard input, which may be a file.
    """
    protected = {_identity(source): source for source in inputs}
    seen: dict[object, PathLike] = {}
    for path in paths:
        identity = _identity(os.path.abspath(path))
        if identity in protected:
            raise ValueError(
                f"writing {path} would overwrite the input {protected[identity]}; choose another "
                "place for the output"
            )
        if identity in seen:
            raise ValueError(f"{seen[identity]} and {path} are one file; give each output its own")
        if os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"{path} is not an ordinary file; choose another name for the output")
        seen[identity] = path


def _identity(path: PathLike) -> object:
    """What all names of one file share."""
    try:
        status = (
            os.fstat(sys.stdin.fileno())
            if os.fspath(path) == "-"
            else os.stat(os.path.realpath(path))
        )
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def write_outputs(
    outputs: Mapping[Path, str | bytes] | Mapping[str, str | bytes], inputs: Iterable[PathLike] = ()
) -> None:
    """Write all files, text as UTF-8, or after any failure leave everything as it was.

    Args:
        outputs: The content for each path. Folders are made as needed.
        inputs: The files that were read, as for `check_outputs`.
    """
    check_outputs(outputs, inputs)
    path: PathLike = ""
    backups = []
    try:
        with ExitStack() as undo:
            staged = []
            for path, content in outputs.items():
                target = Path(os.path.realpath(path))
                staged.append((path, _stage(target, content, undo), target))
            for path, temporary, target in staged:  # noqa: B007 (the message names the path)
                if target.exists():
                    backups.append(temporary.with_suffix(".old"))
                    os.replace(target, backups[-1])
                    undo.callback(os.replace, backups[-1], target)
                    os.replace(temporary, target)
                else:
                    os.replace(temporary, target)
                    undo.callback(target.unlink)
            undo.pop_all()
    except OSError as error:
        raise ValueError(
            f"cannot write {path} ({error.strerror or error}), so nothing was written; close it "
            "in other programs, or choose another place"
        ) from None
    for backup in backups:
        with suppress(OSError):
            backup.unlink()


def _stage(target: Path, content: str | bytes, undo: ExitStack) -> Path:
    """Write content beside its target, where a rename can put it in place at once."""
    for folder in reversed(target.parents):
        if not folder.exists():
            folder.mkdir()
            undo.callback(folder.rmdir)
    temporary = target.with_name(f".kfjax-{uuid.uuid4().hex}.new")
    with open(temporary, "xb") as file:
        undo.callback(temporary.unlink, missing_ok=True)
        file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, temporary)
    return temporary


def to_csv(table: pd.DataFrame) -> str:
    """Format a table so that numbers read back exactly and text stays text in a spreadsheet.

    The index comes first, as `time`: a year, a count, or an ISO date with any time of day. A period
    is written as its start. An index of several levels comes under their names. NaN becomes an
    empty cell, and two levels of column names are joined by a dot.
    """
    index = table.index.nlevels == 1
    table = table if index else table.reset_index()
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    names = [".".join(map(str, x)) if table.columns.nlevels > 1 else str(x) for x in table.columns]
    writer.writerow(["time"] * index + [_as_text(name) for name in names])
    columns = [table.index] * index + [column for _, column in table.items()]
    dates = [x.dtype.kind != "M" or pd.DatetimeIndex(x).is_normalized for x in columns]
    rows = table.itertuples(index=index, name=None)
    writer.writerows(map(_cell, row, dates) for row in rows)
    return buffer.getvalue()


def _as_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula.

    A spreadsheet that expects semicolons or tabs starts a new cell after each of them too.
    """
    return re.sub(r"""(^|[;\t\n])(?=[\s"]*[-=+@])""", r"\1'", text.replace("\r", " "))


def _cell(value: object, dates: bool) -> str:
    value = value if type(value) is float else _plain(value, dates)
    if isinstance(value, str):
        return _as_text(value)
    return "" if value is None or value != value else repr(value)


def _plain(value: object, dates: bool = True) -> object:
    """Turn the scalars and arrays of NumPy, JAX and pandas into Python's own.

    A midnight is written as a date, unless `dates` is false.
    """
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.Period):
        day = value.asfreq("D", "start")
        annual = value.freqstr.startswith("Y")
        if value.freqstr.endswith(("h", "min", "s")):
            return value.start_time.isoformat()
        return value.year if annual else f"{day.year:04}-{day.month:02}-{day.day:02}"
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00" * dates)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def to_json(summary: object) -> str:
    """Format nested results as strict JSON, in which NaN and infinity are null."""
    return json.dumps(_strict(summary), indent=2, allow_nan=False) + "\n"


def _strict(value: object) -> object:
    value = _plain(value)
    if isinstance(value, Mapping):
        return {str(_plain(key)): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
