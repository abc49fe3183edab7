"""Smoothed states and disturbances."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels import diffuse
from kfjax._kernels.algebra import symmetric
from kfjax._kernels.backward import BackwardStep, Information, backward, from_delta, with_gains
from kfjax._kernels.filtering import viewed_size
from kfjax._kernels.forward import Forward, Step, Terms, forward
from kfjax._kernels.recursion import Recursion
from kfjax._kernels.structure import bordered, outside
from kfjax._kernels.system import System
from kfjax._runtime.derivatives import with_derivatives_of
from kfjax._runtime.fusion import as_one_kernel
from kfjax._runtime.products import cross, diagonal, matmul


class Moments(NamedTuple):
    """A mean and a covariance for each time."""

    mean: Float[Array, "time v"]
    cov: Float[Array, "time v v"]


def smooth(recursion: Recursion, system: System) -> tuple[Moments, Terms]:
    """The moments of `view @ x[t]` given all the data. Memory is O(v n) for each step."""
    return with_derivatives_of(
        functools.partial(_smooth, recursion, True),
        lambda system: as_one_kernel(lambda: _smooth(recursion, False, system)),
    )(system)


def _smooth(recursion: Recursion, scan: bool, system: System) -> tuple[Moments, Terms]:
    def record(step: Step) -> tuple:
        columns, P = step.predicted.columns, recursion.covariance(step.predicted.cov)
        size = viewed_size(step.now.view, columns, P)
        G = P if step.now.view is None else step.now.viewed(P).T
        return G, (step.now.viewed(columns), size)

    filtered = forward(recursion, system, with_gains(record), scan=scan)

    shift = system.structure.shift(system.disturbed) if system.view is None else None
    copy = shift[:2] if shift is not None and shift.shared is None else None

    def emit(seen: BackwardStep) -> tuple[Moments, Array | None]:
        """With `G = P view'`, the mean is `view a + G'r` and the covariance `view G - G'N G`."""
        G, (predicted, size), (r, N) = seen.common, seen.own, seen.state
        if seen.weights is None and copy is not None:
            cov = _from_next(G, N, seen.carried, *copy)
            return Moments((predicted + cross(G, r))[:, 0], without_negative_variance(cov)), cov
        columns = predicted if seen.weights is None else matmul(predicted, seen.weights)
        columns += cross(G, r)
        cov = symmetric(seen.now.viewed(G) - cross(G, cross(N, G))) + from_delta(columns, system)
        mean, cov = columns[:, 0], without_negative_variance(cov)
        if seen.weights is not None and filtered.posterior is not None:
            unknown = diffuse.undetermined(predicted, size, filtered.posterior)
            mean, cov = diffuse.mask_unknown(mean, cov, unknown)
        return Moments(mean, cov), seen.carried

    after_the_end = None if copy is None else recursion.covariance(filtered.final.cov)
    return backward(system, filtered, emit, after_the_end)[1], filtered.terms


def _from_next(P: Array, N: Array, following: Array, copies: slice, originals: slice) -> Array:
    """`P - P N P` in O(n²), if most states live on as copies, as those of a seasonal do.

    The covariances among those are already in the `following` smoothed covariance.
    """
    others = outside(P, originals)
    rows = others - matmul(matmul(others, N), P)
    border = rows[:, originals], outside(rows.T, originals)
    return bordered(following[copies, copies], *border, originals.start)


def without_negative_variance(cov: Float[Array, "v v"]) -> Float[Array, "v v"]:
    """Lift to zero what rounding took below it, and leave the derivative alone."""
    deficit = lax.stop_gradient(jnp.minimum(diagonal(cov), 0))
    return cov - jnp.where(jnp.eye(len(cov), dtype=bool), deficit[:, None], 0)


def disturbance_score(now: System, information: Information) -> Moments:
    """The score of `w[t]` and its variance, from the information on `selection @ w[t]`."""
    (r, N), R = information.integrated(now), now.selection
    return Moments(matmul(r[None], R)[0], matmul(matmul(R.T, N), R))


def disturbance_scores(recursion: Recursion, system: System) -> tuple[Moments, Moments]:
    """The scores of `w[t]` and of `v[t]`, with their variances.

    A disturbance with covariance `V`, score `r` and score variance `N` has the smoothed mean `V r`
    and the smoothed covariance `V - V N V`.
    """

    def run(scan: bool, system: System) -> tuple[Moments, Moments]:
        return scores_from(system, forward(recursion, system, with_gains(), scan=scan))

    return with_derivatives_of(functools.partial(run, True), functools.partial(run, False))(system)


def scores_from(system: System, filtered: Forward) -> tuple[Moments, Moments]:
    """The same, from a forward pass that was recorded `with_gains`."""

    def emit(seen: BackwardStep) -> tuple[tuple, None]:
        state = disturbance_score(seen.now, seen.disturbance)
        return (state, Moments(*seen.noise.integrated(system))), None

    return backward(system, filtered, emit)[1]
