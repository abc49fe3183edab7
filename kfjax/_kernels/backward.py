"""The backward pass that the smoother, the disturbances and the score share.

It gathers what later observations say about the state, as a score `r` and an information matrix
`N`, and inverts nothing: the smoothed state is `a + P r`, with covariance `P - P N P`.

In the head, `r` has `2d + 1` columns `[r, ρ, τ]`, and `N` is to be read as `N - sym(ρ τ')`.
ρ is the response of `r` to the standardised δ. With `B` the loading on δ of the state at which the
tail starts, τ is `ρ (I - B'NB)` less twice the backward image of `N B`. Without a tail it is ρ
itself, and is not kept twice. Whatever is linear in `r` inherits these columns, and `from_delta`
gives their share in its covariance.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from kfjax._kernels.algebra import symmetric
from kfjax._kernels.forward import Forward, Recorder, Step
from kfjax._kernels.roots import square, triangle
from kfjax._kernels.system import System
from kfjax._runtime.fusion import zeros
from kfjax._runtime.loops import Span
from kfjax._runtime.products import beside, matmul, submatrix, take


class Information(NamedTuple):
    """The derivative of the log-likelihood by some mean, and that derivative's variance."""

    score: Float[Array, "n c"]
    matrix: Float[Array, "n n"]

    def integrated(
        self, system: System, chosen: tuple[int, ...] | None = None
    ) -> tuple[Float[Array, " v"], Float[Array, "v v"]]:
        """Both, with δ integrated out, for the chosen elements or for all."""
        score, matrix = self
        if chosen is not None:
            score, matrix = take(score, chosen), submatrix(matrix, chosen)
        return score[:, 0], matrix - from_delta(score, system)


class BackwardStep(NamedTuple):
    """What all the data say about one time."""

    now: System
    state: Information  # on x[t]
    disturbance: Information  # on what is added to x[t+1]
    noise: Information  # on what is added to y[t]
    common: PyTree  # the records of the forward pass
    own: PyTree
    weights: Float[Array, "d+1 c"] | None  # in the head, turns columns in δ into `[r, ρ, τ]` ones
    carried: PyTree  # what was passed on from the time after


def from_delta(columns: Float[Array, "v c"], system: System) -> Float[Array, "v v"] | int:
    """`sym(ρ τ')` for columns `[r, ρ, τ]` or `[r, ρ]`, and zero for `[r]`."""
    size = system.diffuse.shape[1] if columns.shape[1] > 1 else 0
    return symmetric(matmul(columns[:, 1 : 1 + size], columns[:, -size:].T)) if size else 0


def with_gains(record: Recorder = lambda step: (None, None)) -> Recorder:
    """Extend a recorder by what the backward pass needs, which is O(n) numbers for each step."""

    def extended(step: Step) -> tuple[PyTree, PyTree]:
        common, own = record(step)
        return (step.update.whitener, step.update.gain, common), (step.whitened, own)

    return extended


def smoothing_step(
    later: Information, now: System, whitener: Array, gain: Array, whitened: Array
) -> tuple[Information, Information, Information]:
    """One step back. With `Z̃ = F^(-1/2) Z`, `G = K T'` and `L = T - G'Z̃`:

        u = e - G r,   D = I + G N G',   r⁻ = T'r + Z̃'u,   N⁻ = Z̃'Z̃ + L'N L

    Returns the information on the state, on the disturbance and on the observation noise.
    """
    Z, G, D, N = _matrices(later.matrix, now, whitener, gain)
    u = whitened - matmul(G, later.score)
    r = now.structure.transpose().apply(now.transition.T, later.score) + matmul(Z.T, u)
    noise = Information(matmul(whitener.T, u), matmul(whitener.T, matmul(D, whitener)))
    return Information(r, N), later, noise


@jax.jit  # traced once for the head and the tail
def _matrices(N: Array, now: System, whitener: Array, gain: Array) -> tuple[Array, ...]:
    """`Z̃`, `G`, `D` and `N⁻`.

    `L'N L` is multiplied out, to keep T's structure. Using both `N` and `N'` there lets `L` damp an
    asymmetric rounding error like any other, at less cost than making `N` symmetric. The sandwich
    by a shift is symmetric as it is.
    """
    T, structure = now.transition.T, now.structure.transpose()
    Z, G = matmul(whitener, now.observation), now.structure.apply(now.transition, gain.T).T
    GN = matmul(G, N)
    NG = GN.T if structure.shift() else matmul(N, G.T)
    D = jnp.eye(len(G), dtype=G.dtype) + matmul(GN, G.T).T
    left, right = structure.apply(T, GN.T), matmul(D, Z) - structure.apply(T, NG).T
    seen = now.observation_structure.columns(len(N))
    return Z, G, D, structure.sandwich(T, N, matmul(Z.T, right) - matmul(left, Z), within=seen)


def _smoothing_step_in_roots(
    root: Array, later: Information, now: System, whitener: Array, gain: Array, whitened: Array
) -> tuple[Array, tuple[Information, Information, Information]]:
    """The step with `N = M'M`, where `M⁻` is `Z̃` over `M L`. It loses half as many digits."""
    state, _, noise = smoothing_step(later, now, whitener, gain, whitened)
    Z = matmul(whitener, now.observation)
    MT = now.structure.transpose().apply(now.transition.T, root.T).T
    MG = matmul(MT, gain.T)
    root = triangle(Z, MT - matmul(MG, Z))
    D = square(whitener) + square(matmul(MG, whitener))
    return root, (state._replace(matrix=square(root)), later, noise._replace(matrix=D))


def backward(
    system: System,
    filtered: Forward,
    emit: Callable[[BackwardStep], tuple[PyTree, PyTree]],
    carried: PyTree = None,
) -> tuple[Information, PyTree, PyTree]:
    """Go back over a forward pass that was recorded `with_gains`.

    `emit` gives, for each time, a part to stack and a part to carry on to the time before.
    Returns the information on the initial state, the stacks and what was carried last.
    """
    size = len(system.mean)
    later = Information(zeros((size, 1), system.y.dtype), zeros((size, size), system.y.dtype))
    weights = None
    root = later.matrix if filtered.in_roots else None
    stacks: tuple = ()

    def step(carry: tuple, now: System, records: tuple) -> tuple[tuple, tuple]:
        (whitener, gain, common), (whitened, own) = records
        whitened = whitened if weights is None else matmul(whitened, weights)
        (later, root, carried), inputs = carry, (now, whitener, gain, whitened)
        if root is None:
            informations = smoothing_step(later, *inputs)
        else:
            root, informations = _smoothing_step_in_roots(root, later, *inputs)
        stacked, carried = emit(BackwardStep(now, *informations, common, own, weights, carried))
        return (informations[0], root, carried), (stacked,)

    def back_over(own: PyTree, span: Span | None) -> tuple[tuple, tuple]:
        carry, records = (later, root, carried), (filtered.common, own)
        return system.scan(step, carry, records, span=span, into=stacks, reverse=True)

    if filtered.tail is not None:
        (later, root, carried), stacks = back_over(filtered.tail, filtered.tail_span)
    if filtered.posterior is not None:
        B, mean, factor = filtered.loading, filtered.posterior.mean, filtered.posterior.factor
        weights, score = beside(mean, factor), jnp.zeros((size, len(mean)), B.dtype)
        if filtered.tail is not None:  # What its data add to the evidence on δ.
            NB = matmul(later.matrix, B)
            mean += matmul(factor, matmul(B.T, later.score))
            weights = beside(mean, factor, factor - matmul(factor, matmul(B.T, NB)))
            score = beside(later.score, jnp.zeros_like(B), -2 * NB)
        later = Information(score, later.matrix)
        (later, root, carried), stacks = back_over(filtered.head, filtered.head_span)
    return later, stacks[0], carried
