"""Feed damaged files to a reader. Each must end in a result or a clear `ValueError`, and soon.

    python -m benchmarks.fuzz table|trendspotter|load [SECONDS] [SEED]

Inputs that fail are kept in a temporary folder.
"""

import faulthandler
import io
import json
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import jax

import kfjax as kf
from kfjax._files.trendspotter.data import read_data
from kfjax._files.trendspotter.options import read_options
from kfjax._files.trendspotter.parset import read_parset
from tests.files import samples, test_damage
from tests.files.test_damage import damaged, result_or_clear_error

PATIENCE = 5  # seconds of processor time for one input
STORED = sorted((Path(__file__).parents[1] / "tests/data/format-1").glob("*.kfjax"))
ODD = [None, True, -1, 0, 2**31, 10**18, 1e308, "", "ns", "1000000B", "SMS", [], {}, [[]], "x" * 99]


class TooSlow(BaseException):
    """Not an `Exception`, which a reader could take for damage."""


def damaged_member(content: bytes, rng: random.Random) -> bytes:
    """Damage a file inside an archive, and keep the checksums right."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    main = [name for name in members if re.search(r"contents|sheet1|workbook.xml$", name)]
    name = rng.choice(main if rng.random() < 0.7 else list(members))
    if name.endswith(".json") and rng.random() < 0.8:
        members[name] = damaged_tree(members[name], rng)
    else:
        members[name] = damaged(members[name], rng)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return buffer.getvalue()


def damaged_tree(content: bytes, rng: random.Random) -> bytes:
    """Replace a node of a JSON document by an odd value, or swap two."""
    nodes, slots = [tree := json.loads(content)], []
    for node in nodes:
        keys = list(node) if isinstance(node, dict) else range(len(node))
        slots += [(node, key) for key in keys]
        nodes += [node[key] for key in keys if isinstance(node[key], dict | list)]
    (one, i), (other, j) = rng.choices(slots, k=2)
    if rng.random() < 0.5:
        one[i] = rng.choice(ODD)
    else:
        one[i], other[j] = json.loads(json.dumps([other[j], one[i]]))
    return json.dumps(tree).encode()


def table(rng: random.Random, folder: Path) -> None:
    content, options = rng.choice(test_damage.TABLES)
    if rng.random() < 0.1:
        content = samples.workbook(Data=[line.split(",") for line in content.splitlines()])
        content = rng.choice([damaged, damaged_member, damaged_member])(content, rng)
    else:
        content = damaged(content.encode(), rng)
    if rng.random() < 0.3:
        options = options | rng.choice(test_damage.OPTIONS)
    (folder / "options").write_text(repr(options))
    (folder / "table").write_bytes(content)
    with result_or_clear_error():
        test_damage.assert_sound(samples.read(content, **options))


def trendspotter(rng: random.Random, folder: Path) -> None:
    files = {
        "parset.inp": b"PARAMETERS\nINPUT DATA : D:\\run\\DATA.KM\nINPUT OPTIONS : optie.km\n",
        "optie.km": samples.FULL_OPTIONS.encode(),
        "data.km": samples.FULL_DATA.encode(),
    }
    for name in rng.choices(list(files), [1, 4, 3], k=rng.choice([1, 1, 2])):
        files[name] = damaged(files[name], rng)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    with result_or_clear_error():
        parset = read_parset(folder)
        read_data(parset.data, read_options(parset.options))


def load(rng: random.Random, folder: Path) -> None:
    damage = damaged if rng.random() < 0.1 else damaged_member
    (path := folder / "thing.kfjax").write_bytes(damage(rng.choice(STORED).read_bytes(), rng))
    try:
        with warnings.catch_warnings(action="ignore"):
            kf.load(path)
    except ValueError as error:
        assert str(error).startswith(str(path)) and "MemoryError" not in str(error), error


def fuzz(attempt: Callable[[random.Random, Path], None], seconds: float, seed: int) -> int:
    """Return the number of inputs that failed."""

    def give_up(*_: object) -> None:
        raise TooSlow

    signal.signal(signal.SIGVTALRM, give_up)
    root, faults, count = Path(tempfile.mkdtemp(prefix="fuzz-")), Counter[str](), 0
    print(f"Should Python crash, the input is in {root / 'current'}", flush=True)
    faulthandler.enable()
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        count += 1
        (folder := root / "current").mkdir(exist_ok=True)
        signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
        try:
            attempt(random.Random(f"{seed} {count}"), folder)
        except (Exception, TooSlow) as error:
            cause: BaseException = error
            while cause.__context__:
                cause = cause.__context__
            frames = traceback.extract_tb(cause.__traceback__)
            frame = ([f for f in frames if "kfjax" in f.filename] or frames)[-1]
            kind = f"{type(cause).__name__} at {Path(frame.filename).name}:{frame.lineno}"
            faults[kind] += 1
            if faults[kind] == 1:
                print(f"{folder.rename(root / str(count))}: {kind}: {error!s:.200}", flush=True)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    print(f"{count:,} inputs, {faults.total()} faults of {len(faults)} kinds")
    return faults.total()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    reader, seconds, seed = [*sys.argv[1:], *["table", "600", "0"][len(sys.argv) - 1 :]]
    readers = {"table": table, "trendspotter": trendspotter, "load": load}
    sys.exit(bool(fuzz(readers[reader], float(seconds), int(seed))))
