"""The square-root covariance filter."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels.algebra import epsilon, rounding_floor
from kfjax._kernels.recursion import Recursion, Update, as_update
from kfjax._kernels.roots import (
    condition,
    near_identity,
    split,
    square,
    triangle,
    variances,
    with_value,
)
from kfjax._kernels.system import System
from kfjax._runtime.products import matmul


class SquareRootRecursion(Recursion):
    """An orthogonal transformation takes the left array to the right one. With `P = S'S`:

        [ √H     0    ]      [ √F   K T' ]
        [ S Z'   S T' ]  ->  [ 0    S⁺   ]
        [ 0      √W   ]      [ 0    0    ]

    `observe` clears the first block column, and `predict` the second. Columns of `S` beyond the
    states' ride along, which shows the smoother the transformation. The system needs its roots.
    """

    in_roots = True

    def visible(self, now: System) -> int:
        """How many leading states the observations can depend on."""
        return len(now.mean)

    def observe(self, root: Float[Array, "n w"], now: System) -> tuple[Update, Array, Array]:
        """The update, and the filtered root in two parts: the changed rows, and the others."""
        assert now.observation_root is not None
        size, noise = self.visible(now), now.observation_root
        Z, seen = now.observation[:, :size], root[:size, :size]
        array = jnp.block([
            [noise, jnp.zeros((len(noise), root.shape[1]), root.dtype)],
            [matmul(seen, Z.T), root[:size]],
        ])  # fmt: skip
        floor = rounding_floor(rounding_floor(matmul(Z**2, variances(seen)[:, None])[:, 0]))
        floor += rounding_floor(rounding_floor(variances(noise)))
        if now.magnitude is not None:  # after an exact observation S can be all rounding error
            earlier = matmul(Z**2, now.magnitude[:size, None])[:, 0]
            floor += jnp.where(variances(noise) > 0, 0, epsilon(Z) ** (3 / 2) * earlier)
        found = condition(array, floor, now.observed)
        update = as_update(found.elimination, found.explained[:, len(Z) :], now)
        return update, found.rest, root[size:]

    def predict(self, changed: Array, unchanged: Array, now: System) -> tuple[Array, Array]:
        """The next root, and what remains of the columns that ride along."""
        return split(self.moved(jnp.concatenate([changed, unchanged]), now), len(now.mean))

    def moved(self, rows: Float[Array, "m w"], now: System) -> Float[Array, "m+k w"]:
        """`rows @ T'` over `√W`."""
        assert now.disturbance_root is not None
        size = len(now.mean)
        states = now.structure.apply(now.transition, rows[:, :size].T).T
        noise = jnp.pad(now.disturbance_root, ((0, 0), (0, rows.shape[1] - size)))
        return jnp.block([[states, rows[:, size:]], [noise]])

    def initial(self, system: System) -> Array:
        assert system.root is not None
        return triangle(system.root)

    def inflate(self, root: Array, loading: Array) -> Array:
        return triangle(root, loading.T)

    def advance(self, root: Array, now: System) -> tuple[Update, Array]:
        update, changed, unchanged = self.observe(root, now)
        return update, self.predict(changed, unchanged, now)[0]

    def filtered(self, root: Array, now: System) -> Array:
        return jnp.concatenate(self.observe(root, now)[1:])

    def covariance(self, root: Array) -> Array:
        return square(root)

    def viewed(self, root: Array, view: Array | None) -> Array:
        return square(root if view is None else matmul(root, view.T))

    def differentiable(self) -> Recursion:
        return DifferentiableSquareRoot(self)


class Pair(NamedTuple):
    """A root, and its square with derivatives."""

    root: Float[Array, "m n"]
    cov: Float[Array, "n n"]


def _pair(root: Array, twin: Array) -> Pair:
    return Pair(root, with_value(square(root), twin))


@dataclasses.dataclass(frozen=True)
class DifferentiableSquareRoot(Recursion):
    """A recursion in roots, with the derivatives of the one in covariances.

    The roots give every value, so the derivatives are taken about the accurate gains. They are
    exact to all orders, also where a root has lost rank.
    """

    roots: SquareRootRecursion

    def _observe(self, pair: Pair, now: System) -> tuple[Update, Pair, list[Array]]:
        """The covariance update for observations that the roots have whitened already."""
        update, *filtered = self.roots.observe(pair.root, lax.stop_gradient(now))
        whitener = update.whitener
        Z = matmul(whitener, now.observation)
        H = matmul(matmul(whitener, now.observation_cov), whitener.T)
        ZP = with_value(update.gain, matmul(Z, pair.cov))
        again = near_identity(matmul(ZP, Z.T) + H)
        update = update._replace(
            whitener=matmul(again.whitener, whitener),
            gain=matmul(again.whitener, ZP),
            log_det=update.log_det + jnp.log(again.pivots).sum(),
        )
        return update, _pair(jnp.concatenate(filtered), pair.cov - square(update.gain)), filtered

    def initial(self, system: System) -> Pair:
        return _pair(self.roots.initial(lax.stop_gradient(system)), system.cov)

    def inflate(self, pair: Pair, loading: Array) -> Pair:
        root = self.roots.inflate(pair.root, lax.stop_gradient(loading))
        return _pair(root, pair.cov + square(loading.T))

    def advance(self, pair: Pair, now: System) -> tuple[Update, Pair]:
        update, filtered, (changed, unchanged) = self._observe(pair, now)
        root = self.roots.predict(changed, unchanged, lax.stop_gradient(now))[0]
        cov = now.structure.sandwich(now.transition, filtered.cov, now.disturbance_cov)
        return update, _pair(root, now.structure.symmetrize(cov))

    def filtered(self, pair: Pair, now: System) -> Pair:
        return self._observe(pair, now)[1]

    def covariance(self, pair: Pair) -> Array:
        return pair.cov

    def viewed(self, pair: Pair, view: Array | None) -> Array:
        return with_value(self.roots.viewed(pair.root, view), super().viewed(pair, view))
