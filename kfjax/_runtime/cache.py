"""Results of tracing and compiling, kept on disk between processes.

JAX's own cache saves only the compiling, and has no bound. Whatever goes wrong here costs time and
nothing else: an entry that cannot be read or written is made again.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import os
import pickle
import platform
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import platformdirs

MOST_BYTES = 256_000_000

# A key may name classes from these packages alone, since it cannot see a change in other code.
_KNOWN = "kfjax", "jax", "jaxlib", "equinox", "numpy", "builtins", "copyreg"
_LIBRARIES = "jax", "jaxlib", "equinox", "optax", "numpy", "holidays"


def kept(key: Any, make: Callable[[], Any], pack: Callable, unpack: Callable) -> Any:
    """`make()`, or what an earlier process made for this key. Its `pack`ed form is pickled."""
    path = None
    with contextlib.suppress(Exception):
        path = _path(key)
        return unpack(_read(path))
    made = make()
    if path is not None:
        with contextlib.suppress(Exception):
            _write(path, pickle.dumps(pack(made)))
    return made


def _path(key: Any) -> Path:
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        raise LookupError("JAX has been told where to keep programs, or to keep none")
    folder = Path(platformdirs.user_cache_dir("kfjax", appauthor=False))
    folder.mkdir(0o700, parents=True, exist_ok=True)
    _check_private(folder.stat())
    pickler = _KeyPickler(described := io.BytesIO())
    pickler.fast = True  # Otherwise the bytes depend on which objects are one and the same.
    pickler.dump((_environment(), str(sorted(settings.items())), key))
    return folder / f"{hashlib.sha256(described.getvalue()).hexdigest()}.program"


class _KeyPickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        owner = thing if hasattr(thing, "__qualname__") else type(thing)
        if owner.__module__.partition(".")[0] not in _KNOWN:
            raise LookupError(f"{owner} may change between processes")
        return NotImplemented


@functools.cache
def _environment() -> tuple:
    """All but JAX's settings that could make the same call into another program."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    processor = platform.node()  # A home folder may be shared among machines.
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "KFJAX_NO_WORKAROUNDS")]
    devices = [device.device_kind for device in jax.devices()]
    return (
        code,
        sys.version,
        processor,
        flags,
        devices,
        *map(importlib.metadata.version, _LIBRARIES),
    )


def _check_private(status: os.stat_result) -> None:
    """An entry is run as code, so nobody else may have written it."""
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError("others can write to the cache")


def _read(path: Path) -> Any:
    with open(path, "rb") as file:
        _check_private(os.fstat(file.fileno()))
        checksum, content = file.read(32), file.read(MOST_BYTES)
    if _checksum(path, content) != checksum:
        raise ValueError("the entry is damaged")
    with contextlib.suppress(OSError):
        os.utime(path)  # Those that were used last stay longest.
    return pickle.loads(content)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _write(path: Path, content: bytes) -> None:
    handle, temporary = tempfile.mkstemp(".program", dir=path.parent)
    try:
        with open(handle, "wb") as file:
            file.write(_checksum(path, content) + content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    entries = [x for x in os.scandir(path.parent) if x.name.endswith((".program", "-cache"))]
    room = MOST_BYTES
    for entry in sorted(entries, key=lambda entry: -entry.stat().st_mtime):
        if (room := room - entry.stat().st_size) < 0:
            os.unlink(entry.path)
