"""The square-root filter in observer Hessenberg form (Verhaegen and Van Dooren, 1986).

In that form `[Z; T]` is lower trapezoidal: with p series, Z reads the first p states only, and T
has p diagonals above the main one. An observation then changes p rows of a triangular root, and T
takes the other rows to a triangle again.
"""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels.algebra import epsilon, symmetric
from kfjax._kernels.roots import absorb, with_value
from kfjax._kernels.square_root import SquareRootRecursion
from kfjax._kernels.structure import Structure
from kfjax._kernels.system import System, at_each_time
from kfjax._runtime.fusion import inner_loop
from kfjax._runtime.products import matmul

_PANEL = 25  # rows of the root that go through one matrix product
_MOST_PANELS = 8


def _rotation(transition: Float[Array, "n n"], observation: Float[Array, "p n"]) -> Array:
    """The U for which `[Z U'; U T U']` is lower trapezoidal, by Householder reflections."""
    size, series = len(transition), len(observation)
    index = jnp.arange(size)

    def clear_row(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        stacked, U = state
        pivot, beyond = stacked[i, i], jnp.where(index > i, stacked[i], 0)
        squares = (beyond**2).sum()
        clear = squares <= epsilon(U) ** 2 * (stacked[i] ** 2).sum()
        norm = jnp.where(pivot < 0, -1, 1).astype(U.dtype) * jnp.sqrt(pivot**2 + squares)
        v = jnp.where(index == i, pivot + norm, beyond)[:, None]
        scaled = v / jnp.where(clear, jnp.inf, norm * (pivot + norm))
        reflect = lambda x: x - scaled * (v * x).sum(axis=0, keepdims=True)
        stacked = reflect(stacked.T).T
        return jnp.concatenate([stacked[:series], reflect(stacked[series:])]), reflect(U)

    start = jnp.concatenate([observation, transition]), jnp.eye(size, dtype=transition.dtype)
    return lax.fori_loop(0, size - 1, clear_row, start)[1]


def _chop(x: Float[Array, "... n"]) -> Array:
    """Zero for what a rotation has left of a zero in each row. Derivatives are kept."""
    size = jnp.sqrt((lax.stop_gradient(x) ** 2).sum(axis=-1, keepdims=True))
    return x - lax.stop_gradient(jnp.where(jnp.abs(x) <= 2 * epsilon(x) * size, x, 0))


def reduce(
    transition: Float[Array, "n n"], observation: Float[Array, "p n"]
) -> tuple[Float[Array, "n n"], Float[Array, "n n"], Float[Array, "p n"]]:
    """`U`, `U T U'` and `Z U'`.

    No result of a filter depends on U, so derivatives hold it fixed. They then fill the zeros.
    """
    U = _rotation(*lax.stop_gradient((transition, observation)))
    T, Z = matmul(matmul(U, transition), U.T), matmul(observation, U.T)
    return U, with_value(jnp.tril(_chop(T), len(Z)), T), with_value(jnp.tril(Z), Z)


def in_observer_form(system: System) -> System:
    """The system, which has its roots, for the states `U x`. It still reports on `x`."""
    assert system.root is not None and system.disturbance_root is not None
    U, transition, observation = reduce(system.transition, system.observation)

    def rotated(rows: Array) -> Array:
        return matmul(rows.reshape(-1, len(U)), U.T).reshape(rows.shape)

    R = _chop(rotated(system.selection.T)).T
    return system.replace(
        transition=transition,
        structure=Structure(),
        observation=observation,
        observation_structure=Structure(),
        selection=R,
        disturbed=tuple(range(len(U))),
        disturbance_cov=at_each_time(
            lambda Q: symmetric(matmul(matmul(R, Q), R.T)), system.state_cov
        ),
        disturbance_root=_chop(rotated(system.disturbance_root)),
        intercept=None if system.intercept is None else rotated(system.intercept),
        mean=rotated(system.mean),
        cov=symmetric(matmul(matmul(U, system.cov), U.T)),
        root=rotated(system.root),
        stationary=(),
        diffuse=matmul(U, system.diffuse),
        view=U.T if system.view is None else rotated(system.view),
    )


class HessenbergRecursion(SquareRootRecursion):
    """For a system in observer form. Besides one triangular product, a step takes O((p + k) n²)."""

    def visible(self, now: System) -> int:
        return min(now.observation.shape)

    def predict(self, changed: Array, unchanged: Array, now: System) -> tuple[Array, Array]:
        """Go down the triangle in panels, each of which leaves out the columns that are done."""
        size, band = len(now.mean), self.visible(now)
        rows, panels = self.moved(changed, now), []
        count = int(np.clip(size // _PANEL, 1, _MOST_PANELS))
        for first, last in itertools.pairwise(size * i // count for i in range(count + 1)):
            block = unchanged[first:last]
            states = matmul(block[:, first + band : size], now.transition[first:, first + band :].T)
            upper = jnp.hstack([states, block[:, size:]])
            upper = jnp.pad(upper, ((0, last - first - len(block)), (0, 0)))
            upper, rows = inner_loop(functools.partial(absorb, upper, rows), size)
            panels.append(jnp.pad(upper, ((0, 0), (first, 0))))
            rows = rows[:, last - first :]
        return jnp.concatenate(panels), rows
