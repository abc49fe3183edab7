"""A step of Chandrasekhar's recursions, which takes O(n) in a time-invariant model.

A diffuse or stationary start looks the same from every time. So `P[t-1]` is what `P[t]` would be if
each observation were made one step later. Those two sets of times differ only where a run of
observations begins or ends, and so

    P[t-1] - P[t] = Y M Y'

where Y has p columns for each such *edge*: the response of the predicted mean to the observation
there. A step needs only `G = P Z'`, and this equation gives it from the G before.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._kernels.algebra import Elimination, eliminate, symmetric
from kfjax._kernels.covariance import predict
from kfjax._kernels.invariance import Edges
from kfjax._kernels.system import System
from kfjax._runtime.fusion import once
from kfjax._runtime.products import matmul, submatrix


class Gains(NamedTuple):
    """What a step finds."""

    whitener: Float[Array, "*time p p"]  # `F^(-1/2)`
    gain: Float[Array, "*time p n"]  # K
    whitened: Float[Array, "*time p c"]  # the innovations of Y's columns, and then of any others


class LowRank(NamedTuple):
    """All that a step needs of the predicted covariance P."""

    G: Float[Array, "n p"]
    Y: Float[Array, "r n"]  # transposed
    M: Float[Array, "r r"]

    def advance(self, now: System, edge: Edges | None) -> tuple[Elimination, Gains, "LowRank"]:
        """One step. With `F = Z G + H`, `K = F^(-1/2) G'`, `z = Z Y` and `u = -F^(-1/2) z`:

            Y⁺ = T (Y + K'u),   M⁺ = M - M z'(F + z M z')⁻¹ z M,   G⁺ = G - Y⁺ M⁺ (Z Y⁺)'

        After a missing time z is zero, and an edge adds the columns `T K'` with its sign in M.
        """
        G, Y, M = self
        observe = lambda Y: now.observation_structure.apply_to_rows(now.observation, Y).T
        F, z = now.observe(G) + now.observation_cov, observe(Y)
        if edge is not None:
            z = jnp.where(edge.inside == (edge.sign == 0), z, 0)
        factored, zM = eliminate(F), matmul(z, M)
        whitener = factored.whitener
        K, u, scores = matmul(whitener, G.T), -matmul(whitener, z), -factored.solve(z)
        M -= symmetric(matmul(zM.T, eliminate(F + matmul(zM, z.T)).solve(zM)))
        if edge is not None:
            impulse = edge.impulse(*u.shape)
            u, M = u + impulse, M + edge.sign * matmul(impulse.T, impulse)
            scores += matmul(whitener.T, impulse)
        Y += matmul(scores.T, G.T)
        Y = once(now.structure.apply_to_rows(now.transition, Y))
        G -= matmul(matmul(observe(Y), M), Y).T
        return factored, Gains(whitener, K, u), LowRank(G, Y, M)


class Dense(NamedTuple):
    """The same step by the covariance filter."""

    G: Float[Array, "n p"]
    P: Float[Array, "n n"]

    def advance(self, now: System, edge: Edges) -> tuple[Elimination, Gains, "Dense"]:
        factored = eliminate(now.observe(self.G) + now.observation_cov)
        K = matmul(factored.whitener, self.G.T)
        P = predict(self.P, jnp.where(edge.inside, K, 0), now)
        return factored, Gains(factored.whitener, K, K[:, :0]), Dense(now.observe(P).T, P)


def is_driven_by_few(system: System) -> bool:
    """Whether all states are diffuse, and few of them are disturbed."""
    return system.diffuse.shape[1] == len(system.mean) >= 4 * len(system.disturbed)


def given_delta(system: System, P: Float[Array, "n n"], width: int) -> LowRank | Dense:
    """The first covariance, given δ.

    If all states are diffuse, any covariance will do. `R Q R'` follows from a zero one step
    earlier, so with few disturbances the recursions can serve in the head too.
    """
    now, states = system.at(0), system.disturbed
    if not is_driven_by_few(system):
        return Dense(now.observe(P).T, P)
    W, Y = system.disturbance_cov, np.eye(len(P), dtype=P.dtype)[states, :]
    M = jnp.pad(-submatrix(W, states).T, (width, 0))
    return LowRank(now.observe(W).T, jnp.pad(Y, ((width, 0), (0, 0))), M)
