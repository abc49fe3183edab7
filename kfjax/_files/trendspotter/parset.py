"""Read `parset.inp`, which names the other files, and find those files on any system."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from kfjax._files.decoding import decode, read_source
from kfjax._files.words import quote

# For each field of `Parset`, a pattern for its key and its default name. The first word of a key
# is not relied on: the manual's own example misspells it.
_ENTRIES = {
    "plotting": ("PLOT", "writeall.out"),
    "computations": ("COMPUTATION", "uitvoer"),
    "options": ("OPTION", "optie.km"),
    "log": (r"\bLOG", "logfile"),
    "data": ("^IN.*DATA|^DATA", "data.km"),
}


@dataclass(frozen=True)
class Parset:
    """The files of one run.

    Attributes:
        path: The parameter file itself.
        data: The data file, which exists.
        options: The options file, which exists.
        log: Where the log goes.
        plotting: Where `writeall.out` goes.
        computations: Where `uitvoer` goes.
    """

    path: Path
    data: Path
    options: Path
    log: Path
    plotting: Path
    computations: Path

    @property
    def inputs(self) -> tuple[Path, Path, Path]:
        """The files that no output may replace."""
        return self.path, self.data, self.options

    @property
    def report(self) -> Path:
        """Where the HTML report goes: beside the plotting data."""
        return self.plotting.with_name("report.html")

    @property
    def outputs(self) -> tuple[Path, Path, Path, Path]:
        """The files that a run writes."""
        return self.plotting, self.computations, self.log, self.report


def read_parset(path: str | os.PathLike[str] = "parset.inp") -> Parset:
    """Read a parameter file, or the `parset.inp` in a folder.

    Names are relative to the file's folder and match in any letter case. Of a path that does not
    exist here, such as `D:\\Runs\\data\\t.dat`, the longest ending that does is used:
    `Runs/data/t.dat`, `data/t.dat` or `t.dat`.

    Raises:
        ValueError: If a line is not understood or an input is not found.
    """
    path = Path(path)
    try:
        if os.path.isdir(path):
            path /= "parset.inp"
        path = _follow(path.parent, [path.name])
        names = _read_names(decode(read_source(path))[0])
        files = {}
        for field, (_, default) in _ENTRIES.items():
            place, name = names.get(field, ("by default", default))
            is_input = field in ("data", "options")
            files[field] = _locate(name, default, path.parent, is_input)
            if is_input and not os.path.isfile(files[field]):
                raise ValueError(
                    f"the {field} file ({place}) is {quote(name or default)}, which was not "
                    f"found; put it beside {path.name}, or correct the name"
                )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Parset(path, **files)


def _read_names(lines: list[str]) -> dict[str, tuple[str, str]]:
    names: dict[str, tuple[str, str]] = {}
    for number, line in enumerate(lines, 1):
        key, colon, name = line.partition(":")
        key = key.strip().upper()[:80]
        if not line.strip() or key == "PARAMETERS":
            continue
        field = next((field for field, entry in _ENTRIES.items() if re.search(entry[0], key)), None)
        if field is None or (not colon and "." in key):
            raise ValueError(
                f"line {number}: {quote(line.strip())} is not understood; write INPUT DATA, INPUT "
                "OPTIONS, LOGFILE, OUTPUT PLOTTING DATA or OUTPUT COMPUTATIONS, a colon and a name"
            )
        if field in names:
            raise ValueError(f"line {number} repeats the entry of {names[field][0]}; remove one")
        names[field] = f"line {number}", name.strip().strip("\"'")
    return names


def _locate(name: str, default: str, base: Path, is_input: bool) -> Path:
    """Find an input, or for an output the folder to write in."""
    if not name or name.endswith(("\\", "/", ":")):
        name += default
    written = PureWindowsPath(name)
    parts = written.parts[1:] if written.anchor else written.parts
    native = Path(name.replace("\\", "/"))
    candidates = [_follow(Path(native.anchor), parts)] if native.is_absolute() else []
    if not written.anchor and not is_input:
        candidates.append(_follow(base, parts))
    else:
        candidates += [_follow(base, parts[start:]) for start in range(len(parts))[-20:]]
    for candidate in candidates:
        if os.path.isdir(candidate) and os.path.isfile(inside := _follow(candidate, [default])):
            return inside
        if os.path.isfile(candidate) if is_input else os.path.isdir(candidate.parent):
            return candidate
    return candidates[-1] if candidates else base / default


def _follow(path: Path, parts: Sequence[str]) -> Path:
    """Descend from a folder, matching each name in any letter case as Windows does."""
    for part in parts:
        if not os.path.exists(path / part):
            try:
                matches = [name for name in os.listdir(path) if name.casefold() == part.casefold()]
            except OSError:
                matches = []
            if len(matches) > 1:
                raise ValueError(
                    f"{quote(part)} could be {' or '.join(map(quote, sorted(matches)))}; spell it "
                    "exactly"
                )
            part = matches[0] if matches else part
        path /= part
    return path
