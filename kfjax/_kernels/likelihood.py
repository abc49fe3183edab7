"""The log-likelihood, and its derivatives from one backward pass.

For a disturbance with covariance `V`, score `r` and information `N`, the derivative by `V` is `N`
for `log_det` and `-r r'` for `squares` (Koopman and Shephard, 1992). That needs no stored
covariance, and holds at a variance of zero. Higher derivatives differentiate that pass. Those by
the transition or the observation matrix differentiate the forward scan, unless the recursion
`scores_matrices`: see `_by_matrices`.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from kfjax._kernels.backward import BackwardStep, backward, with_gains
from kfjax._kernels.forward import Forward, Step, Terms, forward
from kfjax._kernels.recursion import Recursion
from kfjax._kernels.system import System, at_each_time
from kfjax._runtime.derivatives import (
    batch_first,
    jvp_of_perturbed,
    nested_rule,
    with_derivatives_of,
)
from kfjax._runtime.fusion import as_one_kernel, zeros
from kfjax._runtime.products import cross, matmul, submatrix

# For each field of the system, the derivatives of `log_det` and of `squares`. Those by the
# disturbances have rows and columns for `_scored_states` alone.
Score = dict[str, tuple[Array, Array]]

_SCORED = ("disturbance_cov", "observation_cov", "cov", "intercept", "y", "mean")
_FEW_SCORES = 4  # Up to here `r r'` is summed in the loop, which then keeps no `r`.
MATRICES = ("transition", "observation")


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def likelihood(recursion: Recursion, system: System) -> Terms:
    """The terms of the log-likelihood. Keeps no history."""
    terms = as_one_kernel(lambda: forward(recursion, system, scan=False, trim=True).terms)
    return batch_first(terms)


def _scanned(recursion: Recursion, system: System) -> Terms:
    return batch_first(forward(recursion, system, scan=True).terms)


def _likelihood_jvp(recursion: Recursion, primals: tuple, tangents: tuple) -> tuple[Terms, Terms]:
    (system,), (tangent,) = primals, tangents
    if set(moving(tangent)) & set(MATRICES) and not recursion.scores_matrices:
        return jvp_of_perturbed(functools.partial(_scanned, recursion), system, tangent)
    return scored_jvp(functools.partial(_score, recursion), system, tangent)


likelihood.defjvp(_likelihood_jvp, symbolic_zeros=True)


def moving(tangent: System) -> tuple[str, ...]:
    """The fields that the likelihood depends on, and that have a tangent."""
    moves = lambda name: not isinstance(getattr(tangent, name), SymbolicZero | None)
    return tuple(filter(moves, _SCORED + MATRICES))


def scored_jvp(run: Callable, system: System, tangent: System) -> tuple[Any, Terms]:
    """The result of `run(names, system, scan)`, and from its `Score` the tangent of the terms."""
    names = moving(tangent)
    scored = with_derivatives_of(
        functools.partial(run, names, scan=True), functools.partial(run, names, scan=False)
    )
    result, score = nested_rule(scored)(system)
    zero = jnp.zeros((), system.y.dtype)
    changes = {name: getattr(tangent, name) for name in names}
    if "disturbance_cov" in names:
        among = functools.partial(submatrix, chosen=_scored_states(system, names))
        changes["disturbance_cov"] = at_each_time(among, tangent.disturbance_cov)
    log_det, squares = (
        sum(((score[x][i] * changes[x]).sum() for x in names), zero) for i in (0, 1)
    )
    no_tangent: Any = np.zeros(system.diffuse.shape[1], jax.float0)
    return result, Terms(log_det, squares, zero, no_tangent)


def _scored_states(system: System, names: tuple) -> tuple[int, ...]:
    return tuple(range(len(system.mean))) if "intercept" in names else system.disturbed


def _score(recursion: Recursion, names: tuple, system: System, scan: bool) -> tuple[Terms, Score]:
    run = (lambda function: function()) if scan else as_one_kernel
    record = with_gains(_predictions) if recursion.scores_matrices else with_gains()
    filtered = run(lambda: forward(recursion, system, record, scan=scan, trim=True))
    return filtered.terms, run(lambda: _score_from(filtered, names, system))


def _predictions(step: Step) -> tuple[tuple, None]:
    return (
        step.predicted.columns,
        step.predicted.cov,
        step.update.whitener,
        step.update.gain,
    ), None


def _by_matrices(seen: BackwardStep) -> tuple[Array, Array, Array]:
    """The derivatives of `log_det` by T and by Z at one time, and the smoothed state x.

    With `M = N T (P - K'K)` they are `2 M` and `2 F^(-1/2)' (K - K T' M)`. Those of `squares` are
    `-2 r x'` and `-2 u x'`.
    """
    (a, P, whitener, K), now = seen.common, seen.now
    move = functools.partial(now.structure.apply, now.transition)
    M = matmul(seen.disturbance.matrix, move(P - matmul(K.T, K)))
    by_observation = matmul(whitener.T, K - matmul(move(K.T).T, M))
    return 2 * M, 2 * by_observation, (a + matmul(P, seen.state.score))[:, 0]


def _score_from(filtered: Forward, names: tuple, system: System) -> Score:
    varying = system.varying()
    states = _scored_states(system, names)
    sizes = {"disturbance_cov": len(states), "observation_cov": system.y.shape[1]}
    sizes["transition"] = len(system.mean)
    constant = [name for name in sizes if name in names and name not in varying]
    few = [name for name in constant if name not in MATRICES and sizes[name] <= _FEW_SCORES]

    def emit(seen: BackwardStep) -> tuple[tuple, dict]:
        (r, N), (u, D) = seen.disturbance.integrated(system, states), seen.noise.integrated(system)
        matrices = {"disturbance_cov": N, "observation_cov": D}
        stacked = {name: matrix for name, matrix in matrices.items() if name in varying}
        if seen.common is not None:
            matrices["transition"], stacked["observation"], stacked["x"] = _by_matrices(seen)
            stacked["r"] = seen.disturbance.score[:, 0]
        for name, score in ("disturbance_cov", r), ("observation_cov", u):
            if name in few:
                matrices[name] = jnp.stack([matrices[name], -score[:, None] * score[None]])
        return (r, u, stacked), {name: seen.carried[name] + matrices[name] for name in constant}

    shapes = {name: (2,) * (name in few) + (sizes[name],) * 2 for name in constant}
    totals = {name: zeros(shape, system.y.dtype) for name, shape in shapes.items()}
    initial, (r, u, stacked), totals = backward(system, filtered, emit, totals)
    first, first_matrix = initial.integrated(system)
    matrices = {"cov": first_matrix, **stacked, **totals}
    rest = score_of(system, tuple(x for x in names if x not in few), (r, u, first), matrices)
    return rest | {name: tuple(totals[name]) for name in few}


def score_of(system: System, names: tuple, found: tuple, matrices: dict) -> Score:
    """From the scores `found` for the disturbances, the noise and the start.

    `matrices` has the derivatives of `log_det`, and what `_by_matrices` adds.
    """
    (r, u, first), varying = found, system.varying()
    scores = {"disturbance_cov": r, "intercept": r, "observation_cov": u, "y": -u}
    scores |= {"cov": first[None], "mean": first[None]}

    def derivatives(name: str) -> tuple[Array, Array]:
        if name == "transition":
            return matrices[name], -2 * matmul(matrices["r"].T, matrices["x"])
        if name == "observation":
            return matrices[name], -2 * u[:, :, None] * matrices["x"][:, None]
        rows = scores[name]
        if name not in matrices:
            linear = -2 * (rows if name in varying else rows.sum(axis=0))
            return jnp.zeros_like(linear), linear
        outer = rows[:, :, None] * rows[:, None] if name in varying else cross(rows, rows)
        return matrices[name], -outer

    return {name: derivatives(name) for name in names}
