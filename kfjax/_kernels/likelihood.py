"""The log-likelihood, and its derivatives from one backward pass.

For a disturbance with covariance `V`, score `r` and information `N`, the derivative by `V` is `N`
for `log_det` and `-r r'` for `squares` (Koopman and Shephard, 1992). That needs no stored
covariance, and holds at a variance of zero. Higher derivatives differentiate that pass. Those by
the transition or the observation matrix differentiate the forward scan.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from kfjax._kernels.backward import BackwardStep, backward, with_gains
from kfjax._kernels.forward import Forward, Terms, forward
from kfjax._kernels.recursion import Recursion
from kfjax._kernels.structure import Structure
from kfjax._kernels.system import System, at_each_time
from kfjax._runtime.derivatives import (
    batch_first,
    jvp_of_perturbed,
    nested_rule,
    with_derivatives_of,
)
from kfjax._runtime.fusion import as_one_kernel
from kfjax._runtime.products import matmul

# For each field of the system, the derivatives of `log_det` and of `squares`.
Score = dict[str, tuple[Array, Array]]

_SCORED = ("disturbance_cov", "observation_cov", "cov", "intercept", "y", "mean")


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def likelihood(recursion: Recursion, system: System) -> Terms:
    """The terms of the log-likelihood. Keeps no history."""
    terms = as_one_kernel(lambda: forward(recursion, system, scan=False, trim=True).terms)
    return batch_first(terms)


def _scanned(recursion: Recursion, system: System) -> Terms:
    return batch_first(forward(recursion, system, scan=True).terms)


def _likelihood_jvp(recursion: Recursion, primals: tuple, tangents: tuple) -> tuple[Terms, Terms]:
    (system,), (tangent,) = primals, tangents

    def moves(name: str) -> bool:
        return not isinstance(getattr(tangent, name), SymbolicZero | None)

    if moves("transition") or moves("observation"):
        return jvp_of_perturbed(functools.partial(_scanned, recursion), system, tangent)
    names = tuple(filter(moves, _SCORED))
    scored = with_derivatives_of(
        functools.partial(_score, recursion, names, scan=True),
        functools.partial(_score, recursion, names, scan=False),
    )
    terms, score = nested_rule(scored)(system)
    zero = jnp.zeros_like(terms.count)
    log_det, squares = (
        sum(((score[name][i] * getattr(tangent, name)).sum() for name in names), zero)
        for i in range(2)
    )
    no_tangent: Any = np.zeros(terms.undetermined.shape, jax.float0)
    return terms, Terms(log_det, squares, zero, no_tangent)


likelihood.defjvp(_likelihood_jvp, symbolic_zeros=True)


def _score(recursion: Recursion, names: tuple, system: System, scan: bool) -> tuple[Terms, Score]:
    run = (lambda function: function()) if scan else as_one_kernel
    filtered = run(lambda: forward(recursion, system, with_gains(), scan=scan, trim=True))
    return filtered.terms, run(lambda: _score_from(filtered, names, system))


def _score_from(filtered: Forward, names: tuple, system: System) -> Score:
    varying = system.varying()
    states = tuple(range(len(system.mean))) if "intercept" in names else system.disturbed
    sizes = {"disturbance_cov": len(states), "observation_cov": system.y.shape[1]}
    constant = [name for name in sizes if name in names and name not in varying]

    def emit(seen: BackwardStep) -> tuple[tuple, dict]:
        (r, N), (u, D) = seen.disturbance.integrated(states), seen.noise.integrated()
        matrices = {"disturbance_cov": N, "observation_cov": D}
        stacked = {name: matrix for name, matrix in matrices.items() if name in varying}
        return (r, u, stacked), {name: seen.carried[name] + matrices[name] for name in constant}

    zeros = {name: jnp.zeros((sizes[name],) * 2, system.y.dtype) for name in constant}
    initial, (r, u, stacked), totals = backward(system, filtered, emit, zeros)
    first, first_matrix = initial.integrated()
    matrices = {"cov": first_matrix, **stacked, **totals}
    scores = {"disturbance_cov": r, "intercept": r, "observation_cov": u, "y": -u}
    scores |= {"cov": first[None], "mean": first[None]}

    def derivatives(name: str) -> tuple[Array, Array]:
        rows = scores[name]
        if name not in matrices:
            linear = -2 * (rows if name in varying else rows.sum(axis=0))
            return jnp.zeros_like(linear), linear
        outer = rows[:, :, None] * rows[:, None] if name in varying else matmul(rows.T, rows)
        if name == "disturbance_cov":
            return _embed(matrices[name], states, system), _embed(-outer, states, system)
        return matrices[name], -outer

    return {name: derivatives(name) for name in names}


def _embed(
    matrix: Float[Array, "*time v v"], states: tuple[int, ...], system: System
) -> Float[Array, "*time n n"]:
    """The matrix in the rows and columns of these states, with zeros in the others."""
    pattern = np.eye(len(system.mean))[:, states]
    structure = Structure.from_pattern(pattern)
    rows = functools.partial(structure.apply, jnp.asarray(pattern, matrix.dtype))
    return at_each_time(lambda x: rows(rows(x).T).T, matrix)
