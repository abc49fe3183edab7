"""Keeping a small program on one thread.

Waking another thread, and being woken by it, takes longer than a small likelihood. None of this
changes a result, and none of it can apply to a call within a user's own `jit`.
"""

import contextlib
import contextvars
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array

from kfjax._runtime.versions import STEERS_THREADS

# With this, XLA runs a program's operations in turn, and hands none to another thread because
# several are ready. An unknown option is an error, so it is given only where it is known.
_IN_TURN = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
IN_TURN = _IN_TURN if STEERS_THREADS else None

with jax.core.eval_context():
    _UNTRACED = core.get_opaque_trace_state()


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_untraced() -> bool:
    """Whether the caller is outside every JAX transformation."""
    return core.get_opaque_trace_state() == _UNTRACED


def as_the_caller(function: Callable) -> Callable:
    """The function, for another thread to run with the settings that hold here and now."""
    now, kind = jax.config.values, type(jax.enable_x64)
    settings: list = [(x, now[x.name]) for x in vars(jax).values() if isinstance(x, kind)]
    settings += [(jax.disable_jit, now["jax_disable_jit"])]

    def run(*arguments: Any) -> Any:
        with contextlib.ExitStack() as contexts:
            for setting, value in settings:
                contexts.enter_context(setting(value))
            return function(*arguments)

    context = contextvars.copy_context()
    return lambda *arguments: context.copy().run(run, *arguments)


@contextlib.contextmanager
def in_order(work: Callable, items: Sequence, threads: int) -> Iterator[Iterator]:
    """The results of `work`. An interrupt drops the items that have not begun."""
    pool, is_shared = ThreadPoolExecutor(threads), min(threads, len(items)) > 1
    try:
        yield pool.map(as_the_caller(work), items) if is_shared else map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def on_calling_thread(results: list) -> list:
    """The same results, from a program that JAX then runs on the thread that calls it.

    It does that for a program with a callback, even one that XLA removes. Such a program cannot be
    exported or interrupted, nor before JAX 0.12 be cached on disk.
    """
    alone = jax.default_backend() == "cpu" and jax.device_count() == 1
    if not (results and alone and STEERS_THREADS):
        return results

    def never(x: Array) -> Array:
        called = jax.pure_callback(np.float32, jax.ShapeDtypeStruct((), np.float32))
        return lax.optimization_barrier((x, called))[0]

    return [lax.cond(False, never, lambda x: x, results[0]), *results[1:]]
