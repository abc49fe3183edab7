"""The smoother in roots, and the roots of what the filter reports.

Write the state as `a + S'ξ`, where ξ is standard normal given the past. A filter step is an
orthogonal transformation of standard normal variables, and its transpose gives ξ back:

    ξ = Θe'e + Θ⁺'ξ⁺ + Θζ'ζ

The data fix the whitened innovation e, tell of ξ⁺ what the later steps have found, and say nothing
of ζ. So the smoother only multiplies and stacks: it inverts nothing and subtracts no covariance.

These passes carry the columns in δ (see `diffuse`) through the whole series.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from kfjax._kernels import diffuse
from kfjax._kernels.augmented import integrated, solve_diffuse
from kfjax._kernels.filtering import viewed_size
from kfjax._kernels.forward import State, Terms, advance, advance_mean, initialize
from kfjax._kernels.roots import square, triangle
from kfjax._kernels.smoothing import Moments
from kfjax._kernels.square_root import SquareRootRecursion
from kfjax._kernels.system import System
from kfjax._runtime.products import matmul


class GivenDelta(NamedTuple):
    """`view @ x[t]` given all the data and δ."""

    columns: Float[Array, "time v d+1"]
    root: Float[Array, "time n v"]
    size: Float[Array, "time v"] | None  # see `viewed_size`


def _viewed(root: Array, now: System) -> Array:
    return now.viewed(root.T).T


def _smooth(
    recursion: SquareRootRecursion, system: System
) -> tuple[GivenDelta, diffuse.Posterior | None, Terms]:
    system, first, units = initialize(recursion, system)
    size, span = len(system.mean), (0, system.steps)
    eye = jnp.eye(size, dtype=system.y.dtype)

    def filter_step(state: State, now: System, _: None) -> tuple[State, tuple]:
        update, changed, unchanged = recursion.observe(jnp.hstack([state.cov, eye]), now)
        upper, unseen = recursion.predict(changed, unchanged, now)
        own = update._replace(gain=update.gain[:, :size])
        after, step = advance_mean(own, upper[:, :size], state, now)
        link = matmul(update.gain[:, size:].T, step.whitened), upper[:, size:], unseen
        scale = viewed_size(now.view, state.columns, square(state.cov))
        predicted = GivenDelta(now.viewed(state.columns), _viewed(state.cov, now), scale)
        return after, (step.whitened, (link, predicted))

    def smoother_step(later: tuple, now: System, records: tuple) -> tuple[tuple, tuple]:
        (fixed, onward, unseen), (columns, root, scale) = records
        mean = fixed + matmul(onward.T, later[0])
        xi_root = triangle(matmul(later[1], onward), unseen)
        smoothed = GivenDelta(columns + matmul(root.T, mean), matmul(xi_root, root), scale)
        return (mean, xi_root), (smoothed,)

    last, (whitened, records) = system.scan(filter_step, first, span=span)
    unknown = jnp.zeros_like(first.columns), eye
    _, (smoothed,) = system.scan(smoother_step, unknown, records, span=span, reverse=True)
    return smoothed, *solve_diffuse(last.sums, whitened, units)


def smooth(recursion: SquareRootRecursion, system: System) -> tuple[Moments, Terms]:
    """The moments of `view @ x[t]` given all the data. Memory is O(n²) for each step."""
    (columns, root, size), posterior, terms = _smooth(recursion, system)
    return integrated(columns, jax.vmap(square)(root), size, posterior), terms


def _with_delta(root: Array, columns: Array, posterior: diffuse.Posterior | None) -> Array:
    if posterior is None:
        return root
    return jnp.concatenate([root, matmul(columns, posterior.factor).T])


def smoothed_roots(recursion: SquareRootRecursion, system: System) -> Float[Array, "time _ v"]:
    """Roots of the smoothed covariances, among the quantities that are determined."""
    smoothed, posterior, _ = _smooth(recursion, system)
    return jax.vmap(_with_delta, (0, 0, None))(smoothed.root, smoothed.columns, posterior)


def filtered_roots(recursion: SquareRootRecursion, system: System) -> tuple[Array, Array]:
    """Likewise for the predicted and the filtered covariances."""
    system, first, units = initialize(recursion, system)

    def step(carry: tuple, now: System, _: None) -> tuple[tuple, tuple]:
        state, before = carry
        later, seen = advance(recursion, state, now)
        after = before and diffuse.solve(jnp.concatenate([before.root, seen.whitened])).posterior()
        predicted = _with_delta(state.cov, state.columns, before)
        filtered = _with_delta(recursion.filtered(state.cov, now), seen.filtered, after)
        return (later, after), (_viewed(predicted, now), _viewed(filtered, now))

    prior = diffuse.prior(len(units), system.y) if units.size else None
    return system.scan(step, (first, prior), span=(0, system.steps))[1]
