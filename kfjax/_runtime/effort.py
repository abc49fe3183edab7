"""How hard the compiler should try, for a program that runs some tens of times and is then done.

Optimising doubles the time to compile, which follows the number of operations. What it saves
follows the numbers that those operations handle.
"""

from typing import Any

import jax
from jax.extend import core

from kfjax._runtime.versions import HAS_OLD_EMITTERS

# Numbers for each operation. Unoptimised code for a dozen states runs half as fast, and for forty
# an eighth as fast.
_PAYS_FROM = 300
_FEWEST_OPERATIONS = 3000  # One operation, such as a random draw, may compile to hundreds.

_HASTY = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",  # It makes three kernels of a long sum.
} | ({"xla_cpu_use_fusion_emitters": False} if HAS_OLD_EMITTERS else {})


def options_for(jaxpr: core.Jaxpr) -> dict[str, Any]:
    """The compiler's options. A level of optimisation that the user has chosen stands."""
    chosen = jax.config.values["jax_optimization_level"] != "UNKNOWN"
    return _HASTY if not chosen and jax.default_backend() == "cpu" and is_slight(jaxpr) else {}


def is_slight(jaxpr: core.Jaxpr) -> bool:
    """Whether it takes far longer to compile than to run."""
    operations, numbers = _work(jaxpr)
    return numbers <= _PAYS_FROM * max(operations, _FEWEST_OPERATIONS)


def _work(jaxpr: core.Jaxpr) -> tuple[int, int]:
    """How many operations there are, and about how many numbers they compute in all."""
    operations = numbers = 0
    for equation in jaxpr.eqns:
        name, inner = equation.primitive.name, list(core.jaxprs_in_params(equation.params))
        if not inner:
            written = equation.invars[1:] if name == "dynamic_update_slice" else equation.outvars
            operations += 1
            numbers += sum(getattr(x.aval, "size", 0) for x in written)
        for body in inner:
            rounds = _rows_read(body) if name == "while" else equation.params.get("length", 1)
            more, each = _work(body)
            operations, numbers = operations + more, numbers + rounds * each
    return operations, numbers


def _rows_read(body: core.Jaxpr) -> int:
    """A loop that slices a row from an array is taken to be over time, and to read them all."""
    read: list = [x.invars[0].aval for x in body.eqns if x.primitive.name == "dynamic_slice"]
    return max((array.shape[0] for array in read), default=1)
