"""Asking XLA's CPU backend to compile a small computation as one kernel.

Otherwise it dispatches each operation by itself, often to another thread, which for a dozen states
takes longer than the arithmetic. The request is an experimental annotation, so it is made only
here, and only where it is known to compile. It changes no result, and other backends ignore it.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jaxtyping import Array, PyTree

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:
    set_xla_metadata = None  # type: ignore[assignment]

Result = TypeVar("Result")

# From JAX 0.12 on, XLA does this by itself for the body of a loop.
FUSES_LOOPS = jax.__version_info__ >= (0, 12)
_TESTED = (0, 10) <= jax.__version_info__[:2] <= (0, 12)

# Larger operations go to a library or to several threads, and a single kernel can do neither.
_LARGEST_OPERATION = 4095
_LARGEST_FILL = 60_000
# Operations that a kernel cannot hold at any size. All but the first two are calls of LAPACK.
_REFUSED = ("scatter", "sort", "qr", "geqrf", "householder", "lu", "cholesky", "triangular_solve")


def as_one_kernel(function: Callable[[], Result], updated: PyTree = None) -> Result:
    """`function()`, as one kernel if it is small and not batched. It must not be differentiated.

    `updated` holds the arrays, among those it closes over, that it returns with changes.
    """
    if set_xla_metadata is None or not _TESTED or jax.default_backend() != "cpu":
        return function()
    traced: dict = {}

    def arrays() -> list:
        leaves, traced["tree"] = jax.tree.flatten(function())
        traced["static"] = [None if isinstance(leaf, jax.Array) else leaf for leaf in leaves]
        return [leaf for leaf in leaves if isinstance(leaf, jax.Array)]

    closed = jax.make_jaxpr(arrays)()
    jaxpr, inputs = closed.jaxpr, closed.consts
    in_place = [any(x is y for y in jax.tree.leaves(updated)) for x in inputs]

    @jax.jit
    def run(inputs: list) -> list:
        return core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, inputs))()

    @jax.jit
    def kernel(inputs: list) -> tuple[list, Array]:
        """XLA aborts on a kernel with an input that it has optimised away, so each is read."""
        read = [x for x, skip in zip(inputs, in_place, strict=True) if x is not None and not skip]
        corners = [x[(0,) * x.ndim].astype(jnp.float32) for x in read]
        empty = [jnp.zeros(var.aval.shape, var.aval.dtype) for var in jaxpr.constvars]  # type: ignore[attr-defined]
        outputs = run([e if x is None else x for x, e in zip(inputs, empty, strict=True)])
        return outputs, sum(corners[1:], corners[0] + 1)

    def annotated(inputs: list) -> list:
        # The barriers keep XLA from folding a constant into the kernel, or dropping an output.
        hidden = lax.optimization_barrier([x if jnp.size(x) else None for x in inputs])
        outputs, receipt = kernel(hidden)
        receipt = set_xla_metadata(receipt, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier((outputs, receipt))[0]

    if _is_small(jaxpr):
        outputs = lax.cond(_unbatched(inputs), annotated, run, inputs)
    else:
        outputs = run(inputs)
    found = iter(outputs)
    return traced["tree"].unflatten([next(found) if x is None else x for x in traced["static"]])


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
        if not small or (name == "dot_general" and sum(n > 1 for n in equation.outvars[0].aval.shape) > 1):  # type: ignore[attr-defined]
            return False
    return True


@jax.custom_batching.custom_vmap
def _unbatched(inputs: list) -> Array:
    """A constant, which XLA folds: whether no `vmap` has reached these inputs."""
    return jnp.ones((), bool)


@_unbatched.def_vmap
def _unbatched_rule(size: int, batched: list, inputs: list) -> tuple[Array, bool]:
    return jnp.zeros((), bool), False
