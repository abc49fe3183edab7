"""The log-likelihood, and its derivatives from one backward pass.

For a disturbance with covariance `V`, score `r` and information `N`, the derivative by `V` is `N`
for `log_det` and `-r r'` for `squares` (Koopman and Shephard, 1992). That needs no stored
covariance, and holds at a variance of zero. Derivatives by the transition or the observation
matrix, and higher derivatives, come from differentiating the scan.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from kfjax._kernels.algebra import matmul
from kfjax._kernels.backward import Hindsight, backward, with_gains
from kfjax._kernels.forward import Terms, forward
from kfjax._kernels.loops import jvp_of_perturbed, with_derivatives_of
from kfjax._kernels.recursion import Recursion
from kfjax._kernels.system import System

# For each field of the system, the derivatives of `log_det` and of `squares`.
Score = dict[str, tuple[Array, Array]]

_SCORED = ("disturbance_cov", "observation_cov", "cov", "intercept", "y", "mean")


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def likelihood(recursion: Recursion, system: System) -> Terms:
    """The terms of the log-likelihood. Keeps no history."""
    return forward(recursion, system, scan=False, trim=True).terms


def _scanned(recursion: Recursion, system: System) -> Terms:
    return forward(recursion, system, scan=True).terms


def _likelihood_jvp(recursion: Recursion, primals: tuple, tangents: tuple) -> tuple[Terms, Terms]:
    (system,), (tangent,) = primals, tangents

    def moves(name: str) -> bool:
        return not isinstance(getattr(tangent, name), SymbolicZero | None)

    if moves("transition") or moves("observation"):
        return jvp_of_perturbed(functools.partial(_scanned, recursion), system, tangent)
    names = tuple(filter(moves, _SCORED))
    terms, score = with_derivatives_of(
        functools.partial(_scanned_score, recursion, names),
        functools.partial(_smoothed_score, recursion, names),
    )(system)
    zero = jnp.zeros_like(terms.count)
    log_det, squares = (
        sum(((score[name][i] * getattr(tangent, name)).sum() for name in names), zero)
        for i in range(2)
    )
    return terms, Terms(log_det, squares, zero, np.zeros(terms.undetermined.shape, jax.float0))


likelihood.defjvp(_likelihood_jvp, symbolic_zeros=True)


def _scanned_score(recursion: Recursion, names: tuple, system: System) -> tuple[Terms, Score]:
    def both(fields: dict[str, Array]) -> tuple[Array, Terms]:
        terms = _scanned(recursion, system.replace(**fields))
        return jnp.stack([terms.log_det, terms.squares]), terms

    rows, terms = jax.jacrev(both, has_aux=True)({name: getattr(system, name) for name in names})
    return terms, {name: (row[0], row[1]) for name, row in rows.items()}


def _smoothed_score(recursion: Recursion, names: tuple, system: System) -> tuple[Terms, Score]:
    filtered = forward(recursion, system, with_gains(), scan=False, trim=True)
    varying = system.varying()
    covariances = [name for name in ("disturbance_cov", "observation_cov") if name in names]

    def emit(seen: Hindsight) -> tuple[tuple, dict]:
        (r, N), (u, D) = seen.disturbance.integrated(), seen.noise.integrated()
        matrices = {"disturbance_cov": N, "observation_cov": D}
        stacked = {name: matrices[name] for name in covariances if name in varying}
        return (r, u, stacked), {name: matrices[name] for name in covariances if name not in varying}

    zeros = {name: jnp.zeros_like(getattr(system, name)) for name in covariances}
    zeros = {name: zero for name, zero in zeros.items() if name not in varying}
    initial, (r, u, stacked), totals = backward(system, filtered, emit, zeros)
    first, first_matrix = initial.integrated()
    matrices = {"cov": first_matrix, **stacked, **totals}
    scores = {"disturbance_cov": r, "intercept": r, "observation_cov": u, "y": -u}
    scores |= {"cov": first[None], "mean": first[None]}

    def derivatives(name: str) -> tuple[Array, Array]:
        rows = scores[name]
        if name in matrices:
            outer = rows[:, :, None] * rows[:, None] if name in varying else matmul(rows.T, rows)
            return matrices[name], -outer
        linear = -2 * (rows if name in varying else rows.sum(axis=0))
        return jnp.zeros_like(linear), linear

    return filtered.terms, {name: derivatives(name) for name in names}
