"""The filter and the smoother by associative scans, after Särkkä and García-Fernández (2021).

One scan finds the predicted covariances. Given those, the means follow a linear recursion, and so
do the smoother's score and information, which makes two more scans. All else is the step of the
covariance filter, taken at all times at once.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from kfjax._kernels import diffuse, filtering
from kfjax._kernels.augmented import integrated, solve_diffuse
from kfjax._kernels.backward import Information, smoothing_step
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.filtering import Evidence, Row, viewed_size
from kfjax._kernels.forward import State, Step, Terms, advance, initialize
from kfjax._kernels.method import Method
from kfjax._kernels.scans import closed_loop, linear_scan, predicted_covariances
from kfjax._kernels.smoothing import Moments, disturbance_score, without_negative_variance
from kfjax._kernels.system import System
from kfjax._runtime.products import dot, matmul

_RECURSION = CovarianceRecursion()


class _Pass(NamedTuple):
    """The result of filtering."""

    each_step: Callable[..., PyTree]  # maps `function(step, *inputs[t])` over the times
    whitened: Float[Array, "time p d+1"]
    posterior: diffuse.Posterior | None
    terms: Terms


def _forward(system: System) -> _Pass:
    system, first, units = initialize(_RECURSION, system)
    covariances = predicted_covariances(system.replace(cov=first.cov))

    def coefficients(now: System, P: Array) -> tuple[Array, Array]:
        state, step = advance(_RECURSION, State(jnp.zeros_like(first.columns), P, first.sums), now)
        return closed_loop(step.update, now), state.columns

    L, offsets = system.map(coefficients, covariances)
    columns, _ = linear_scan(L, (offsets, None), (first.columns, None))

    def one_step(now: System, columns: Array, P: Array) -> tuple[State, Step]:
        return advance(_RECURSION, State(columns, P, first.sums), now)

    def each_step(function: Callable, *inputs: PyTree) -> PyTree:
        apply = lambda now, a, P, *inputs: function(one_step(now, a, P)[1], *inputs)
        return system.map(apply, columns, covariances, *inputs)

    states, steps = system.map(one_step, columns, covariances)
    terms = solve_diffuse(states.sums.sum(axis=0), steps.whitened, units)
    return _Pass(each_step, steps.whitened, *terms)


def _earlier_evidence(whitened: Float[Array, "time p d+1"]) -> Evidence:
    """For each time, what the observations before it say of δ."""
    series, width = whitened.shape[1:]
    rows = jnp.pad(whitened[:-1], ((1, 0), (0, max(width - series, 0)), (0, 0)))
    triangle = functools.partial(jnp.linalg.qr, mode="r")
    roots = lax.associative_scan(
        lambda a, b: triangle(jnp.concatenate([a, b], axis=1)), triangle(lax.stop_gradient(rows))
    )
    grams = jnp.cumsum(dot(rows.mT, rows), axis=0)
    return Evidence(jax.vmap(lambda *x: diffuse.solve(*x).posterior())(roots, grams), grams)


def _later_information(filtered: _Pass) -> Information:
    """For each time, what the observations after it say of the next state, given δ."""

    def coefficients(step: Step) -> tuple:
        Z = matmul(step.update.whitener, step.now.observation)
        return closed_loop(step.update, step.now).T, (matmul(Z.T, step.whitened), matmul(Z.T, Z))

    backwards = functools.partial(jax.tree.map, lambda x: x[::-1])
    L, offsets = backwards(filtered.each_step(coefficients))
    nothing = jax.tree.map(lambda x: jnp.zeros_like(x[0]), offsets)
    return Information(*backwards(linear_scan(L, offsets, nothing)))


def _smoothing_step(step: Step, later: Information) -> tuple[Information, Information, Information]:
    return smoothing_step(later, step.now, step.update.whitener, step.update.gain, step.whitened)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Parallel(Method):
    """The covariance filter and smoother in O(log time) stages, for long series on accelerators.

    It does several times the work of `Covariance`, and keeps O(n²) numbers for each step.
    """

    def likelihood(self, system: System) -> Terms:
        return _forward(system).terms

    def filter(self, system: System) -> tuple[Row, Terms]:
        filtered = _forward(system)
        records = filtered.each_step(functools.partial(filtering.record, _RECURSION))
        if filtered.posterior is None:
            return filtering.plain_row(*records), filtered.terms
        evidence = _earlier_evidence(filtered.whitened)
        return jax.vmap(filtering.diffuse_row)(evidence, *records)[1], filtered.terms

    def smooth(self, system: System) -> tuple[Moments, Terms]:
        def given_delta(step: Step, later: Information) -> tuple:
            now, (a, P, _), (r, N) = step.now, step.predicted, _smoothing_step(step, later)[0]
            G = now.viewed(P)
            cov = without_negative_variance(now.viewed(G.T) - matmul(matmul(G, N), G.T))
            return now.viewed(a) + matmul(G, r), cov, viewed_size(now.view, a, P)

        filtered = _forward(system)
        columns, cov, size = filtered.each_step(given_delta, _later_information(filtered))
        return integrated(columns, cov, size, filtered.posterior), filtered.terms

    def disturbance_scores(self, system: System) -> tuple[Moments, Moments]:
        filtered = _forward(system)

        def weighted(information: Information) -> Information:
            """In the columns `[r, ρ]` of `backward`."""
            if (delta := filtered.posterior) is None:
                return information
            weights = jnp.hstack([delta.mean, delta.factor])
            return information._replace(score=matmul(information.score, weights))

        def scores(step: Step, later: Information) -> tuple[Moments, Moments]:
            _, disturbance, noise = map(weighted, _smoothing_step(step, later))
            return disturbance_score(step.now, disturbance), Moments(*noise.integrated(system))

        return filtered.each_step(scores, _later_information(filtered))
