"""Programs that are compiled ahead of their call, side by side, and kept between processes.

That suits the labelled layer, which calls a few programs a few times each, so that tracing and
compiling are nearly all of its time.
"""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable

from kfjax._runtime import cache, effort
from kfjax._runtime.frames import Frame, Signature, placeholders, shapes_of, signature
from kfjax._runtime.threads import IN_TURN, as_the_caller, cores, in_order
from kfjax._runtime.versions import KEEPS_PROGRAMS

Result = TypeVar("Result")

_wanted = contextvars.ContextVar("wanted", default=False)
_pending: contextvars.ContextVar[list[Callable]] = contextvars.ContextVar("pending")
# Python traces on one core. In turns, the first program can be compiled while the next is traced.
_tracing = threading.RLock()
# XLA spreads a compilation over the cores, so more at once would only slow each other down. On a
# lasting thread, each also reuses the memory of the one before.
_compiler = ThreadPoolExecutor(max(cores() // 2, 1))


@contextlib.contextmanager
def ahead_of_time() -> Iterator[None]:
    """Within it, a direct call of a `compiled` function goes through `program`."""
    plain = jax.sharding.get_abstract_mesh().empty and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
    token = _wanted.set(KEEPS_PROGRAMS and plain)
    try:
        yield
    finally:
        _wanted.reset(token)


def is_wanted() -> bool:
    """Whether the caller is within `ahead_of_time`."""
    return _wanted.get()


@contextlib.contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Within it, the first call that has to wait for its program does this work in that time."""
    token = _pending.set([functools.partial(contextvars.copy_context().run, work)])
    try:
        yield
    finally:
        _pending.reset(token)


def threads_for(work: int) -> int:
    """Among how many to share calls that each compute about so many numbers of a covariance.

    Smaller calls are mostly Python's, and larger ones need the memory for themselves.
    """
    return min(cores(), 4) if is_wanted() and 50_000 <= work <= 2_000_000 else 1


def side_by_side(function: Callable[[Any], Result], items: Sequence, threads: int) -> list[Result]:
    """The function of each item."""
    with in_order(lambda item: jax.block_until_ready(function(item)), items, threads) as results:
        return list(results)


def _name(function: Callable) -> tuple[str, str]:
    return function.__module__, function.__qualname__


def _loaded(serialized: bytes, *trees: Any) -> Any:
    if b"lapack_" in serialized:
        # JAX finds LAPACK when it first lowers a call to it. Before that, such a call crashes.
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))
    return serialize_executable.deserialize_and_load(serialized, *trees)


class Program:
    """One function for one signature. Whichever thread first needs it makes it."""

    _latest: ClassVar[threading.Event | None] = None  # set once the last one begun is traced

    def __init__(
        self,
        function: Callable,
        jitted: Any,
        shapes: Signature,
        hurry: effort.Hurry,
        weight: int,
        x64: bool,
    ) -> None:
        self._function, self._jitted, self._shapes, self._hurry = function, jitted, shapes, hurry
        self._weight = weight
        self._lock, self._made, self._traced = threading.Lock(), None, threading.Event()
        self._result: Signature | None = None  # if this process has traced it

    def __call__(self, arrays: list) -> tuple[Frame, list]:
        """The frame of the result, and its arrays."""
        if self._made is None and (pending := _pending.get(None)):
            self.begin()
            pending.pop()()
        frame, executable = self._ready(in_turn=False)
        return frame, executable(arrays)

    def begin(self) -> None:
        """Make it on another thread, in its turn. Any error is left for the call to raise."""

        def quietly(turn: threading.Event | None) -> None:
            if turn is not None:
                turn.wait()
            with contextlib.suppress(Exception):
                self._ready(in_turn=True)

        if self._made is None and not self._lock.locked():
            turn, Program._latest = Program._latest, self._traced
            threading.Thread(target=as_the_caller(quietly), args=(turn,)).start()

    def foreseen(self) -> Any:
        """Begin. If it is then still being compiled, zeros in the shapes of its result."""
        if self._made is None:
            self.begin()
            self._traced.wait()
        if self._made is not None or self._result is None:
            return None
        frame, shapes = self._result
        return frame.filled([np.zeros(shape, dtype) for shape, dtype, _ in shapes])

    def _ready(self, in_turn: bool) -> Any:
        with self._lock:
            if self._made is None:
                try:
                    self._made = cache.kept(
                        (_name(self._function), self._shapes, int(self._hurry)),
                        functools.partial(self._compile, in_turn),
                        lambda made: (made[0], serialize_executable.serialize(made[1])),
                        lambda x: (x[0], _loaded(*x[1])),
                    )
                finally:
                    self._traced.set()
            return self._made

    def _compile(self, in_turn: bool) -> tuple[Frame, Any]:
        signatures = []

        def run(arrays: list) -> list:
            frame, results = self._jitted(self._shapes[0], arrays)
            signatures.append((frame, shapes_of(results)))
            return results

        run.__name__ = self._function.__name__
        with _tracing, effort.tracing(self._hurry):
            traced = jax.jit(run).trace(placeholders(self._shapes[1]))
            options = effort.options_for(traced.jaxpr.jaxpr, self._hurry, self._weight)
            options = (IN_TURN or {}) | options
            lowered = traced.lower()
        frame, _ = self._result = signatures[0]
        self._traced.set()
        if not in_turn:  # Its caller is waiting, with other work to do after it.
            return frame, lowered.compile(options)
        return frame, _compiler.submit(as_the_caller(lowered.compile), options).result()


program = functools.lru_cache(maxsize=512)(Program)


def inspected(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function whose result holds no arrays: it is traced once for each signature."""

    def trace(frame: Frame, shapes: tuple) -> Any:
        found = []
        look = lambda arrays: found.append(function(*frame.filled(arrays)))
        jax.eval_shape(look, placeholders(shapes))
        return found[0]

    @functools.lru_cache(maxsize=256)
    def once(frame: Frame, shapes: tuple) -> Any:
        if not is_wanted():
            return trace(frame, shapes)
        key = _name(function), frame, shapes
        return cache.kept(key, lambda: trace(frame, shapes), lambda x: x, lambda x: x)

    return functools.wraps(function)(lambda *arguments: once(*signature(*arguments)))
