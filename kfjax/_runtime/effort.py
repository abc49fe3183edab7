"""How hard the compiler should try, for a program that runs some tens of times and is then done.

Optimising doubles the time to compile, which follows the number of operations. What it saves
follows the numbers that those operations handle.
"""

import contextlib
import contextvars
import enum
from collections.abc import Iterator
from typing import Any

import jax
from jax.extend import core

from kfjax._runtime.versions import HAS_OLD_EMITTERS, OPTIMISES_BRISKLY

# Numbers for each operation. Unoptimised code for a dozen states runs about an eighth as fast.
_PAYS_FROM = 5000
_OVERHEAD = 8  # An operation on a single number takes as long as one on so many more.
_FEWEST_OPERATIONS = 3000  # One operation, such as a random draw, may compile to hundreds.
_MOST_BRISK = 100  # shares of running, beyond which a tiny step's last 30% of speed counts

_BRISK = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    # The first makes three kernels of a long sum, and the second one of all that it moves.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,while-loop-invariant-code-motion",
} | ({"xla_cpu_use_fusion_emitters": False} if HAS_OLD_EMITTERS else {})
_WIDE = {"xla_cpu_prefer_vector_width": 512}  # XLA would use half of each AVX-512 register.
_HASTY = _BRISK | {"xla_backend_optimization_level": 0}


class Hurry(enum.IntEnum):
    """How much the wait for a program counts against its speed."""

    NONE = 0
    USUAL = 1  # It may run a thousand times, or serve further analyses.
    GREAT = 13  # It runs some tens of times, or would gain little from more code.


# Numbers in a pass, from which a second and leaner loop is worth compiling.
_LOOP_PAYS_FROM = {Hurry.NONE: 0, Hurry.USUAL: 5000, Hurry.GREAT: 800_000}

_asked = contextvars.ContextVar("hurry", default=Hurry.USUAL)
# The hurry of the program that is being traced. JAX keeps the traces of each value apart.
tracing = jax.make_user_context(Hurry.NONE)


@contextlib.contextmanager
def in_hurry(hurry: Hurry) -> Iterator[None]:
    """Within it, the programs of `programs.ahead_of_time` are made in this hurry."""
    token = _asked.set(hurry)
    try:
        yield
    finally:
        _asked.reset(token)


def hurry_here() -> Hurry:
    """For a program that is asked for now. A level of optimisation that the user chose stands."""
    chosen = jax.config.values["jax_optimization_level"] != "UNKNOWN"
    return Hurry.NONE if chosen or jax.default_backend() != "cpu" else _asked.get()


def direct_options(brisk: bool) -> dict[str, Any]:
    """A `brisk` program is of small operations: a sixth less compiling costs it little speed."""
    if not OPTIMISES_BRISKLY:
        return {}
    return _BRISK if brisk and hurry_here() else _WIDE


def prefers_one_loop(numbers: int) -> bool:
    """Whether to go over so many numbers in one loop, where two would be quicker once compiled."""
    return numbers < _LOOP_PAYS_FROM[tracing.value]


def options_for(jaxpr: core.Jaxpr, hurry: Hurry, weight: int = 1) -> dict[str, Any]:
    """The compiler's options. The greater the hurry, the larger the work that it skimps on."""
    share = weight * _share_of_running(jaxpr)
    most = _MOST_BRISK if hurry and OPTIMISES_BRISKLY else hurry
    return {} if share > most else _BRISK if share > 1 else _HASTY


def is_slight(jaxpr: core.Jaxpr) -> bool:
    """Whether it is traced in a hurry, and takes far longer to compile than to run."""
    return bool(tracing.value) and _share_of_running(jaxpr) <= 1


def _share_of_running(jaxpr: core.Jaxpr) -> float:
    """Its work, over that from which optimising pays."""
    operations, numbers = _work(jaxpr)
    return max(numbers, 1) / (_PAYS_FROM * max(operations, _FEWEST_OPERATIONS))


def _work(jaxpr: core.Jaxpr) -> tuple[int, int]:
    """How many operations there are, and about how many numbers they compute in all."""
    operations = numbers = 0
    for equation in jaxpr.eqns:
        name, inner = equation.primitive.name, list(core.jaxprs_in_params(equation.params))
        if not inner:
            written = equation.invars[1:] if name == "dynamic_update_slice" else equation.outvars
            operations += 1
            numbers += _OVERHEAD + sum(getattr(x.aval, "size", 0) for x in written)
        works = [(*_work(body), body) for body in inner]
        for more, each, body in [max(works, key=lambda x: x[1])] if name == "cond" else works:
            rounds = _rows_read(body) if name == "while" else equation.params.get("length", 1)
            operations, numbers = operations + more, numbers + rounds * each
    return operations, numbers


def _rows_read(body: core.Jaxpr) -> int:
    """A loop that slices a row from an array is taken to be over time, and to read them all.

    That is several times too many for a pass whose head and tail share the times.
    """
    rows = [1]
    for equation in body.eqns:
        if equation.primitive.name == "dynamic_slice":
            rows.append(equation.invars[0].aval.shape[0])  # type: ignore[attr-defined]
        elif equation.primitive.name == "jit":
            rows += map(_rows_read, core.jaxprs_in_params(equation.params))
    return max(rows)
