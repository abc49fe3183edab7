"""Running a function on a mesh of devices as it would run on one.

On a mesh, JAX puts into each array's type how it is sharded and over which axes it varies, and a
loop's carry has to keep its type. And under `vmap`, devices would have to agree at each step on
whether a loop goes on. So a function is traced with plain types and becomes one primitive, whose
rule for `vmap` gives each device its own share of a sharded batch.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec, use_abstract_mesh

from kfjax._runtime.frames import placeholders, shapes_of, take_apart

NO_MESH = AbstractMesh((), ())


def _mesh(types: list) -> AbstractMesh:
    meshes = [jax.sharding.get_abstract_mesh(), *(x.sharding.mesh for x in types)]
    return next((mesh for mesh in meshes if not mesh.empty), NO_MESH)


def is_on_a_mesh(arrays: list) -> bool:
    """Whether there are any arrays, and they or the context have a mesh."""
    return bool(arrays) and not _mesh([jax.typeof(x) for x in arrays]).empty


def locally(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, for which each device has the whole of each argument."""
    frame, arrays = take_apart(arguments)
    if not is_on_a_mesh(arrays):
        return function(*arguments)

    def flat(*arrays: Any) -> Any:
        return take_apart(function(*frame.filled(list(arrays))))

    with use_abstract_mesh(NO_MESH):
        jaxpr, (result, _) = jax.make_jaxpr(flat, return_shape=True)(
            *placeholders(shapes_of(arrays))
        )
    types = [jax.typeof(x) for x in arrays]
    varying = frozenset().union(*(x.manual_axis_type.varying for x in types))

    def alike(x: Any, kind: Any) -> Any:
        if any(kind.sharding.spec):
            x = jax.sharding.reshard(x, NamedSharding(kind.sharding.mesh, PartitionSpec()))
        axes = tuple(varying - kind.manual_axis_type.varying)
        return lax.pcast(x, axes, to="varying") if axes else x

    return result.filled(_local.bind(*map(alike, arrays, types), jaxpr=jaxpr))


def on_each_device(tree: Any) -> Any:
    """Inside `shard_map`, the tree as one that may differ between devices, as a carry will."""
    if not (manual := set(jax.sharding.get_abstract_mesh().manual_axes)):
        return tree
    missing = lambda x: tuple(manual - jax.typeof(x).manual_axis_type.varying)
    return jax.tree.map(lambda x: lax.pcast(x, missing(x), to="varying"), tree)


def _types(*types: Any, jaxpr: core.ClosedJaxpr) -> tuple[list, Any]:
    whole = NamedSharding(_mesh(list(types)), PartitionSpec())
    kind = types[0].manual_axis_type
    return [x.update(sharding=whole, manual_axis_type=kind) for x in jaxpr.out_avals], jaxpr.effects


def _lower(context: Any, *values: Any, jaxpr: core.ClosedJaxpr) -> Any:
    plain = context.replace(avals_in=jaxpr.in_avals, avals_out=jaxpr.out_avals)
    with use_abstract_mesh(NO_MESH):
        return mlir.lower_fun(core.jaxpr_as_fun(jaxpr))(plain, *values)


def _batch(arrays: tuple, axes: tuple, jaxpr: core.ClosedJaxpr) -> tuple[list, list]:
    def run(*arrays: Any) -> list:
        return locally(jax.vmap(core.jaxpr_as_fun(jaxpr), axes), *arrays)

    types = [jax.typeof(x) for x in arrays]
    specs = [x.sharding.spec[i] for x, i in zip(types, axes, strict=True) if i is not None]
    if names := next(filter(None, specs), None):
        mesh = _mesh(types)
        parts = [PartitionSpec(*([] if i is None else [None] * i + [names])) for i in axes]
        run = jax.shard_map(
            run,
            mesh=mesh,
            in_specs=tuple(parts),
            out_specs=PartitionSpec(names),
            axis_names=set(names if isinstance(names, tuple) else [names]),
        )
        arrays = jax.sharding.reshard(arrays, tuple(NamedSharding(mesh, x) for x in parts))
    return run(*arrays), [0] * len(jaxpr.out_avals)


def _by_number(jaxpr: core.ClosedJaxpr, given: dict[int, Any]) -> Callable[[dict], dict]:
    """From the arguments that are not given to the results, both by number."""

    def function(rest: dict) -> dict:
        results = core.jaxpr_as_fun(jaxpr)(*(x for _, x in sorted((given | rest).items())))
        return dict(enumerate(results))

    return function


def _jvp(primals: tuple, tangents: tuple, jaxpr: core.ClosedJaxpr) -> tuple[list, list]:
    dots = {i: x for i, x in enumerate(tangents) if not isinstance(x, ad.Zero)}
    floats = [i for i, x in enumerate(jaxpr.out_avals) if jnp.issubdtype(x.dtype, jnp.inexact)]

    def linearized(given: dict) -> tuple:
        return jax.linearize(_by_number(jaxpr, given), {i: given[i] for i in dots})

    results, linear = locally(linearized, dict(enumerate(primals)))
    changes = locally(lambda f, x: {i: v for i, v in f(x).items() if i in floats}, linear, dots)
    zeros = {i: ad.Zero(jax.typeof(x).to_tangent_aval()) for i, x in results.items()}
    return list(results.values()), list((zeros | changes).values())


def _transpose(cotangents: list, *arguments: Any, jaxpr: core.ClosedJaxpr) -> list:
    known = {i: x for i, x in enumerate(arguments) if not ad.is_undefined_primal(x)}
    linear = {i: x for i, x in enumerate(jaxpr.in_avals) if i not in known}
    given = {i: x for i, x in enumerate(cotangents) if not isinstance(x, ad.Zero)}

    def pulled_back(known: dict, given: dict) -> dict:
        chosen = lambda rest: {
            i: x for i, x in _by_number(jaxpr, known)(rest).items() if i in given
        }
        return jax.linear_transpose(chosen, linear)(given)[0]

    found = locally(pulled_back, known, given) if given else {}
    return [found.get(i) for i in range(len(arguments))]


_local = core.Primitive("kfjax_local")
_local.multiple_results = True
_local.def_effectful_abstract_eval(_types)


@_local.def_impl
def _run(*arrays: Any, jaxpr: core.ClosedJaxpr) -> list:
    with jax.disable_jit(False):
        return jax.jit(lambda *arrays: _local.bind(*arrays, jaxpr=jaxpr))(*arrays)


mlir.register_lowering(_local, _lower)
batching.primitive_batchers[_local] = _batch
ad.primitive_jvps[_local] = _jvp
ad.primitive_transposes[_local] = _transpose
