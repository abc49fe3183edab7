"""One function over many inputs: in chunks, on every core, device and process."""

import contextlib
import dataclasses
import functools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, PRNGKeyArray, PyTree

from kfjax._core.arrays import check_count, is_traced
from kfjax._runtime import programs
from kfjax._runtime.calls import compiled
from kfjax._runtime.effort import Hurry, in_hurry
from kfjax._runtime.frames import Frame, is_key, take_apart
from kfjax._runtime.threads import IN_TURN, cores, in_order

Result = TypeVar("Result")

_PATIENCE = 2.0  # seconds before a run shows its progress unasked
_LARGEST_CHUNK = 256


def monte_carlo(
    function: Callable[..., Result],
    key: PRNGKeyArray,
    replications: int,
    *,
    args: tuple = (),
    chunk_size: int | None = None,
    vectorize: bool = True,
    progress: bool | None = None,
) -> Result:
    """Stack `function(jax.random.fold_in(key, i), *args)` for each replication `i`.

    It runs on all cores and devices. The results, NumPy arrays, are the same up to rounding
    however the work is divided.

    Args:
        function: Returns a pytree. It is compiled once for each function object.
        key: The seed of the whole study.
        replications: How many.
        args: Arguments that all replications share. Arrays and floats among them can change in
            value without a compilation; whole numbers, strings and functions are static.
        chunk_size: How many replications a device holds at once. Lower it to save memory.
        vectorize: Run a chunk under `vmap`, which does shared work, such as the gains of one
            model, only once. If each replication fits a model, `False` is faster on a CPU.
        progress: Whether to show progress on standard error. By default a long run does.
    """
    numbers = np.arange(check_count(replications, "replications"), dtype=np.uint32)
    options: dict = {"chunk_size": chunk_size, "vectorize": vectorize, "progress": progress}
    return map_in_chunks(_replicate, numbers, (function, key, *args), **options)


def _replicate(number: Array, function: Callable, key: PRNGKeyArray, *args: Any) -> Any:
    return function(jax.random.fold_in(key, number), *args)


def map_in_chunks(
    function: Callable[..., Result],
    items: PyTree,
    shared: tuple,
    *,
    chunk_size: int | None = None,
    vectorize: bool,
    progress: bool | None = None,
) -> Result:
    """Stack `function(item, *shared)` on the host. Every process makes the same call.

    The arrays in `items` have a leading batch axis.
    """
    (item_frame, items), (shared_frame, arrays) = take_apart(items), take_apart(shared)
    job = _Job(function, item_frame, shared_frame, vectorize)
    if is_traced((items, arrays)):
        frame, results = job.over_chunk(items, arrays)
        return frame.filled(results)
    # The caller may be tracing something else, or have a mesh of their own.
    with jax.core.eval_context(), jax.set_mesh(None), in_hurry(Hurry.NONE):
        return _on_devices(job, items, arrays, chunk_size, progress)


def _on_devices(
    job: "_Job", items: list, arrays: list, chunk_size: int | None, progress: bool | None
) -> Any:
    devices, count = jax.devices(), len(items[0])
    # One CPU device runs a chunk on one core, so several threads keep it supplied.
    threads = cores() if len(devices) == 1 and devices[0].platform == "cpu" else 1
    if chunk_size is None:
        chunk_size = min(-(-count // (threads * len(devices))), _LARGEST_CHUNK)
    size = check_count(chunk_size, "chunk_size") * len(devices)
    is_kept = programs.is_wanted() and len(devices) == 1
    run: Any = functools.partial(_kept, job) if is_kept else _compiled(job, tuple(devices))
    items, arrays = [_on_host(x) for x in items], [_on_mesh(x, devices) for x in arrays]

    def work(first: int) -> tuple[Frame, list[np.ndarray]]:
        rows = np.minimum(np.arange(first, first + size), count - 1)
        frame, results = run([_on_mesh(x[rows], devices, "batch") for x in items], arrays)
        return frame, [_on_host(x)[: count - first] for x in results]

    firsts, stacks = range(0, count, size), None
    if threads > 1 and len(firsts) > 1 and not is_kept:
        # Compile here, or each thread would.
        run.lower([x[np.zeros(size, int)] for x in items], arrays).compile()
    with _progress(count, progress) as report, in_order(work, firsts, threads) as chunks:
        for first, (frame, results) in zip(firsts, chunks, strict=True):  # noqa: B007
            stacks = stacks or [x[np.zeros(count, int)] for x in results]
            for i, result in enumerate(results):
                if is_key(result):
                    stacks[i] = stacks[i].at[first : first + size].set(result)
                else:
                    stacks[i][first : first + size] = result
            report(min(first + size, count))
    return frame.filled(stacks or [])


def _on_host(x: Any) -> Any:
    """A NumPy array, unless it holds random keys, which have no such form."""
    spans_processes = isinstance(x, jax.Array) and not x.is_fully_addressable
    x = x.addressable_data(0) if spans_processes else x
    return x if is_key(x) else np.asarray(x)


@dataclasses.dataclass(frozen=True)
class _Job:
    """What is static about a batch, and so decides whether it has been compiled before."""

    function: Callable
    item: Frame
    shared: Frame
    vectorize: bool

    def over_chunk(self, items: list, shared: list) -> tuple[Frame, list]:
        def single(item: list) -> tuple[Frame, list]:
            return take_apart(self.function(self.item.filled(item), *self.shared.filled(shared)))

        return jax.vmap(single)(items) if self.vectorize else lax.map(single, items)


_kept = compiled(_Job.over_chunk)


@functools.lru_cache(maxsize=64)
def _compiled(job: _Job, devices: tuple) -> Any:
    if len(devices) == 1:
        return jax.jit(job.over_chunk, compiler_options=IN_TURN)
    mesh, each, everyone = Mesh(devices, ("batch",)), PartitionSpec("batch"), PartitionSpec()
    specs: dict = {"in_specs": (each, everyone), "out_specs": each}
    run = jax.shard_map(job.over_chunk, mesh=mesh, check_vma=False, **specs)
    return jax.jit(run, out_shardings=NamedSharding(mesh, everyone))


def _on_mesh(value: Any, devices: list, *axes: str) -> PyTree:
    """Place a value, which every process has, on the devices."""
    if len(devices) == 1:
        return value
    sharding = NamedSharding(Mesh(devices, ("batch",)), PartitionSpec(*axes))
    if is_key(value):
        data = _on_mesh(jax.random.key_data(value), devices)
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(value))
    value = np.asarray(value)
    return jax.make_array_from_callback(value.shape, sharding, lambda index: value[index])


@contextlib.contextmanager
def _progress(total: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    began = time.monotonic()
    shown: list[float] = []

    def report(done: int) -> None:
        seconds = time.monotonic() - began
        unasked = wanted is None and seconds > _PATIENCE and (done < total or bool(shown))
        due = not shown or done == total or seconds > shown[-1] + 0.5
        if (wanted or unasked) and due and jax.process_index() == 0:
            shown.append(seconds)
            print(
                f"\r{done:,} of {total:,} in {seconds:.0f} s", end="", file=sys.stderr, flush=True
            )

    try:
        yield report
    finally:
        if shown:
            print(file=sys.stderr)
