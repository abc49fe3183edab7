"""Telling XLA's CPU backend what to compile as one kernel, and what not to.

Outside a kernel it dispatches each operation by itself, often to another thread, which for a dozen
states takes longer than the arithmetic. The requests are experimental annotations, so they are made
only here, and only where they are known to compile. Nothing here changes a result.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array, DTypeLike, PyTree

from kfjax._runtime.effort import is_slight
from kfjax._runtime.frames import is_key
from kfjax._runtime.versions import FUSES_LOOPS, TAKES_KERNELS

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:
    set_xla_metadata = None  # type: ignore[assignment]

Result = TypeVar("Result")

# Larger operations go to a library or to several threads, and a single kernel can do neither.
_LARGEST_OPERATION = 4095
_LARGEST_FILL = 60_000
_MOST_JOINED = 8
# JAX passes a larger constant as an argument, which a kernel may not leave unused.
_LARGEST_EMBEDDED = 128
# Operations that a kernel cannot hold at any size. All but the first two are calls of LAPACK.
_REFUSED = ("scatter", "sort", "qr", "geqrf", "householder", "lu", "cholesky", "triangular_solve")

_in_pieces = jax.make_user_context(False)  # JAX keeps the traces of each value apart.


def _applies() -> bool:
    return TAKES_KERNELS and jax.default_backend() == "cpu"


def in_pieces(function: Callable[[Array], Result]) -> Callable[[Array], Result]:
    """The function, for a loop that should be quick to compile: only its own loops become kernels.

    XLA compiles each kernel on one core, and would make the whole of the outer loop one. It never
    does that to a loop that sorts.
    """
    if not (FUSES_LOOPS and _applies()):
        return function

    def apart(x: Array) -> Result:
        with _in_pieces(True):
            return function(lax.sort(jnp.stack([x, x]), dimension=0)[0])

    return apart


def unhoisted(result: Result) -> Result:
    """The result of a loop, out of which XLA then moves nothing that is the same in each round.

    With over eight loose operations before the loop, it would run the loop on another thread.
    """
    if set_xla_metadata is None or not (FUSES_LOOPS and _applies()):
        return result
    return set_xla_metadata(result, _xla_disable_loop_instr_hoisting="true")


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """For a loop to start from. XLA copies a few from a constant, and compiles nothing to fill in.

    It would see through a constant whose elements are all alike, so the first is minus zero.
    """
    most = _LARGEST_OPERATION if _in_pieces.value else _LARGEST_EMBEDDED
    if not (FUSES_LOOPS and math.prod(shape) <= most and jnp.issubdtype(dtype, jnp.floating)):
        return jnp.zeros(shape, dtype)
    constant = np.zeros(shape, dtype)
    constant.reshape(-1)[:1] = -0.0
    return jnp.asarray(constant)


def once(values: Result) -> Result:
    """The same values, computed once. XLA would repeat the work wherever they are read."""
    return lax.optimization_barrier(values) if FUSES_LOOPS else values


def end_to_end(vectors: list[Array]) -> Array:
    """Their concatenation. Given too many at once, XLA would compile a kernel for each."""
    groups = range(0, len(vectors), _MOST_JOINED if FUSES_LOOPS else len(vectors))
    return jnp.concatenate(once([jnp.concatenate(vectors[i : i + groups.step]) for i in groups]))


def as_one_kernel(function: Callable[[], Result], updated: PyTree = None) -> Result:
    """`function()`, as one kernel if it is small, and neither batched nor differentiated.

    `updated` holds the arrays, among those it closes over, that it returns with changes.
    """
    if set_xla_metadata is None or not _applies() or _in_pieces.value:
        return function()
    traced: dict = {}

    def arrays() -> list:
        leaves, traced["tree"] = jax.tree.flatten(function())
        traced["static"] = [None if isinstance(leaf, jax.Array) else leaf for leaf in leaves]
        return [leaf for leaf in leaves if isinstance(leaf, jax.Array)]

    closed = jax.make_jaxpr(arrays)()
    # Constants and empty arrays are made inside the kernel.
    inputs = [x if isinstance(x, jax.core.Tracer) and x.size else None for x in closed.consts]
    in_place = [any(x is y for y in jax.tree.leaves(updated)) for x in inputs]

    @jax.jit
    def run(inputs: list) -> list:
        own = [x if np.size(x) else np.zeros(x.shape, x.dtype) for x in closed.consts]
        consts = [mine if x is None else x for x, mine in zip(inputs, own, strict=True)]
        return core.jaxpr_as_fun(core.ClosedJaxpr(closed.jaxpr, consts))()

    @jax.jit
    def kernel(inputs: list) -> tuple[list, Array]:
        """XLA aborts on a kernel with an input that it has optimised away, so each is read."""
        read = [x for x, skip in zip(inputs, in_place, strict=True) if x is not None and not skip]
        read = [jax.random.key_data(x) if is_key(x) else x for x in read]
        corners = [x[(0,) * x.ndim].astype(jnp.float32) for x in read]
        return run(inputs), sum(corners, jnp.float32(1))

    def annotated(inputs: list) -> list:
        # The barriers keep XLA from folding a constant into the kernel, or dropping an output.
        # A derivative takes the other branch.
        outputs, receipt = kernel(lax.optimization_barrier(lax.stop_gradient(inputs)))
        receipt = set_xla_metadata(receipt, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier((outputs, receipt))[0]

    # Leaving it to XLA costs microseconds, and saves compiling a kernel's unused results.
    is_spared = FUSES_LOOPS and is_slight(closed.jaxpr)
    if _is_small(closed.jaxpr) and jax.tree.leaves(inputs) and not is_spared:
        outputs = lax.cond(_untransformed(inputs) > 0, annotated, run, inputs)
    else:
        outputs = run(inputs)
    found = iter(outputs)
    return traced["tree"].unflatten([next(found) if x is None else x for x in traced["static"]])


def with_its_loops(function: Callable[[], Result]) -> Result:
    """`function()`, as one kernel where XLA makes kernels of the loops within it anyway.

    Outside a kernel, XLA would wake another thread for the small operations around those loops.
    """
    return as_one_kernel(function) if FUSES_LOOPS else function()


def inner_loop(function: Callable[[], Result], size: int) -> Result:
    """`function()`, a loop in a step on `size` states. A small step is one kernel as a whole."""
    return as_one_kernel(function) if size >= 16 else function()


def _is_small(jaxpr: core.Jaxpr) -> bool:
    for equation in jaxpr.eqns:
        name, inner = equation.primitive.name, list(core.jaxprs_in_params(equation.params))
        if name.startswith(_REFUSED):
            small = False
        elif inner:
            small = all(map(_is_small, inner))
        elif name in ("dynamic_slice", "dynamic_update_slice"):
            small = True
        else:
            variables = equation.invars + equation.outvars
            largest = max(math.prod(var.aval.shape) for var in variables)  # type: ignore[attr-defined]
            small = largest <= (_LARGEST_FILL if name == "broadcast_in_dim" else _LARGEST_OPERATION)
        shape = equation.outvars[0].aval.shape if name == "dot_general" else ()  # type: ignore[attr-defined]
        if not small or sum(n > 1 for n in shape) > 1:  # XLA has a library multiply matrices
            return False
    return True


@jax.custom_batching.custom_vmap
def _unbatched(inputs: list) -> Array:
    return jnp.float32(1)


_unbatched.def_vmap(lambda size, batched, inputs: (jnp.float32(0), False))


@jax.custom_jvp
def _untransformed(inputs: list) -> Array:
    """A constant, which XLA folds: 1, or 0 once `vmap` or a derivative has reached these inputs."""
    return _unbatched(inputs)


_untransformed.defjvp(lambda primals, tangents: (jnp.float32(0), jnp.float32(0)))
