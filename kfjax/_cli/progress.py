"""What a command prints, and a line on the terminal that says what a slow one is doing."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, TextIO

PATIENCE = 1.5  # seconds

_doing = ["Starting"]


def doing(what: str) -> None:
    """Name the stage that begins now."""
    _doing[0] = what


class _PipeSafe:
    """A stream that writes at once, and discards its text if the pipe has been closed."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            # What is left in the buffer needs somewhere to go, or Python fails as it exits.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def surviving_closed_pipes() -> Iterator[None]:
    """If the reader of either stream leaves, as `head` does, a command still writes its files."""
    out, errors = (stream and _PipeSafe(stream) for stream in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):  # type: ignore[type-var]
        yield


class _Line:
    """The progress line. It is shown only while no other text is waiting for its newline."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.width, self.lock, self.free = stream, 0, threading.RLock(), True

    def show(self, text: str) -> None:
        with self.lock:
            if self.free and (text or self.width):
                self.stream.write(f"\r{text.ljust(self.width)}" + "\r" * (not text))
                self.stream.flush()
                self.width = len(text)


class _Clearing:
    """A stream that takes the line away before it writes."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        with self._line.lock:
            self._line.show("")
            count = self._stream.write(text)
            self._stream.flush()
            self._line.free = text.endswith("\n") if text else self._line.free
            return count

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """Once the user has waited, and only on a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    line, done, began = _Line(sys.stderr), threading.Event(), time.monotonic()

    def watch() -> None:
        while not done.wait(0.2):
            if (seconds := time.monotonic() - began) >= PATIENCE:
                line.show(f"{_doing[0]}... {seconds:.0f} s")

    watcher = threading.Thread(target=watch, daemon=True)
    streams: Any = _Clearing(sys.stdout, line), _Clearing(sys.stderr, line)
    watcher.start()
    try:
        with contextlib.redirect_stdout(streams[0]), contextlib.redirect_stderr(streams[1]):
            yield
    finally:
        done.set()
        watcher.join()
        line.show("")
