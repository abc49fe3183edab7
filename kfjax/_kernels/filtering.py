"""Filtered states, predictions and innovations: for a series, for one step, and past the end."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels import diffuse
from kfjax._kernels.algebra import symmetric
from kfjax._kernels.forward import State, Step, Terms, advance, forward, initialize, terms_of
from kfjax._kernels.recursion import Recursion
from kfjax._kernels.system import System
from kfjax._runtime.derivatives import with_derivatives_of
from kfjax._runtime.products import diagonal, matmul


class Row(NamedTuple):
    """What the filter reports for one time, or stacked for all."""

    predicted_mean: Float[Array, "*time v"]
    predicted_cov: Float[Array, "*time v v"]
    mean: Float[Array, "*time v"]
    cov: Float[Array, "*time v v"]
    innovation: Float[Array, "*time p"]  # where y is missing, minus its prediction
    innovation_cov: Float[Array, "*time p p"]
    standardized_innovation: Float[Array, "*time p"]


class Evidence(NamedTuple):
    """What the observations so far say of δ. `gram` carries the derivatives, if any are wanted."""

    posterior: diffuse.Posterior
    gram: Float[Array, "d+1 d+1"] | None


def no_evidence(system: System, derivatives: bool = True) -> Evidence:
    """The evidence before the first observation."""
    posterior = diffuse.prior(system.diffuse.shape[1], system.y)
    return Evidence(posterior, posterior.root if derivatives else None)


def viewed_size(view: Array | None, columns: Array, cov: Array) -> Array | None:
    """In the head, the yardstick by which `view @ x` is judged undetermined."""
    if columns.shape[1] == 1:
        return None
    size = diffuse.natural_size(columns, diagonal(cov))
    return size if view is None else matmul(jnp.abs(view), size[:, None])[:, 0]


def record(recursion: Recursion, step: Step) -> tuple[tuple, tuple]:
    """The covariances and the columns that make a `Row`, all given δ."""
    now, predicted, Z = step.now, step.predicted, step.now.observation
    before = recursion.covariance(predicted.cov)
    covariances = (
        recursion.viewed(predicted.cov, now.view),
        recursion.viewed(recursion.filtered(predicted.cov, now), now.view),
        symmetric(recursion.viewed(predicted.cov, Z)) + now.observation_cov,
    )
    columns = (now.viewed(predicted.columns), now.viewed(step.filtered), step.innovation)
    sizes = tuple(viewed_size(view, predicted.columns, before) for view in (now.view, Z))
    return (covariances, step.update.used), (columns, step.whitened, sizes)


def plain_row(common: tuple, own: tuple) -> Row:
    """The row, or the stack of rows, from a record without δ."""
    ((before, after, F), used), (columns, whitened, _) = common, own
    predicted, filtered, innovation = (column[..., 0] for column in columns)
    standardized = jnp.where(used, whitened[..., 0], jnp.nan)
    return Row(predicted, before, filtered, after, innovation, F, standardized)


def diffuse_row(evidence: Evidence, common: tuple, own: tuple) -> tuple[Evidence, Row]:
    """Add one time's observations to the evidence on δ, and integrate δ out of its record."""
    ((before, after, F), used), ((predicted, filtered, innovation), whitened, sizes) = common, own

    def absorb(evidence: Evidence, row: Array) -> tuple[Evidence, Array]:
        """An element that reveals a new direction of δ has no standardised innovation."""
        old, gram = evidence
        gram = None if gram is None else gram + row.T * row
        new = diffuse.solve(jnp.concatenate([old.root, row]), gram).posterior()
        error = matmul(row, old.mean)[0, 0] / jnp.sqrt(1 + (matmul(row, old.factor) ** 2).sum())
        return Evidence(new, gram), jnp.where(new.known.sum() > old.known.sum(), jnp.nan, error)

    earlier = evidence.posterior
    evidence, standardized = lax.scan(absorb, evidence, whitened[:, None])
    return evidence, Row(
        *diffuse.integrate(predicted, before, sizes[0], earlier),
        *diffuse.integrate(filtered, after, sizes[0], evidence.posterior),
        *diffuse.integrate(innovation, F, sizes[1], earlier),
        jnp.where(used, standardized, jnp.nan),
    )


def filter_series(recursion: Recursion, system: System) -> tuple[Row, Terms]:
    """The rows for all times."""
    run = functools.partial(_filter, recursion)
    return with_derivatives_of(functools.partial(run, True), functools.partial(run, False))(system)


def _filter(recursion: Recursion, scan: bool, system: System) -> tuple[Row, Terms]:
    recursion = recursion.differentiable() if scan else recursion
    # Each row of the head solves for δ anew.
    recorder, solving = functools.partial(record, recursion), system.diffuse.shape[1]
    done = forward(recursion, system, recorder, scan=scan, head_cost=solving)
    rows: tuple = () if done.tail is None else (plain_row(done.common, done.tail),)

    def step(evidence: Evidence, now: System, records: tuple) -> tuple[Evidence, tuple]:
        evidence, row = diffuse_row(evidence, *records)
        return evidence, (row,)

    if done.head is not None:
        first, records = no_evidence(system, derivatives=scan), (done.common, done.head)
        _, rows = system.scan(step, first, records, span=done.head_span, into=rows)
    return rows[0], done.terms


class Stream(NamedTuple):
    """All that the filter has to remember between two observations."""

    state: State
    evidence: Evidence
    units: Float[Array, " d"]
    magnitude: Float[Array, " n"] | None

    @property
    def terms(self) -> Terms:
        """The terms of the log-likelihood so far."""
        return terms_of(self.state.sums, self.evidence.posterior, self.units)


def open_stream(recursion: Recursion, system: System) -> Stream:
    """The stream before the first observation."""
    system, state, units = initialize(recursion, system)
    return Stream(state, no_evidence(system), units, system.magnitude)


def filter_step(recursion: Recursion, stream: Stream, now: System) -> tuple[Stream, Row]:
    """Take in one observation."""
    state, step = advance(recursion, stream.state, now.replace(magnitude=stream.magnitude))
    records = record(recursion, step)
    if not stream.units.size:
        return stream._replace(state=state), plain_row(*records)
    evidence, row = diffuse_row(stream.evidence, *records)
    return stream._replace(state=state, evidence=evidence), row


def forecast(recursion: Recursion, system: System, known: int) -> tuple[Row, Terms]:
    """The rows after the first `known` times, where nothing is observed. Keeps no history."""

    def run(scan: bool, system: System) -> tuple[Row, Terms]:
        done = forward(recursion, system.at(slice(known)), scan=scan)
        # The directions that are still diffuse travel on as columns that nothing determines.
        state = done.final._replace(columns=jnp.hstack([done.null, done.final.columns]))
        flat = no_evidence(system).posterior

        def step(state: State, now: System, _: None) -> tuple[State, tuple]:
            state, seen = advance(recursion, state, now)
            common, own = record(recursion, seen)
            row = plain_row(common, jax.tree.map(lambda x: x[..., -1:], own))
            if flat.known.size:
                (predicted, _, innovation), _, sizes = own
                mean, cov = diffuse.integrate(predicted, row.cov, sizes[0], flat)
                errors = diffuse.integrate(innovation, row.innovation_cov, sizes[1], flat)
                row = Row(mean, cov, mean, cov, *errors, row.standardized_innovation)
            return state, (row,)

        return system.at(slice(known, None)).scan(step, state)[1][0], done.terms

    return with_derivatives_of(functools.partial(run, True), functools.partial(run, False))(system)


def rolling_forecasts(
    recursion: Recursion, system: System, known: int, origins: int, steps: int
) -> tuple[Float[Array, "origins steps p"], Float[Array, "origins steps p p"]]:
    """The means and covariances of `y` for so many steps after the first `known` times, after one
    more time, and so on. The filter passes over the data once."""
    done = forward(recursion, system.at(slice(known)), scan=False)
    state = done.final._replace(columns=jnp.hstack([done.null, done.final.columns]))
    first = open_stream(recursion, system)._replace(state=state)

    def from_origin(stream: Stream, time: Array) -> tuple[Stream, tuple[Array, Array]]:
        def ahead(state: State, later: Array) -> tuple[State, tuple[Array, Array]]:
            now = system.at(later)
            now = now.replace(y=jnp.zeros_like(now.y), observed=jnp.zeros_like(now.observed))
            state, seen = advance(recursion, state, now)
            ((_, _, F), _), (_, _, sizes) = record(recursion, seen)
            if not stream.units.size:
                return state, (-seen.innovation[:, 0], F)
            return state, diffuse.integrate(
                -seen.innovation, F, sizes[1], stream.evidence.posterior
            )

        forecasts = lax.scan(ahead, stream.state, time + jnp.arange(steps))[1]
        return filter_step(recursion, stream, system.at(time))[0], forecasts

    return lax.scan(from_origin, first, known + jnp.arange(origins))[1]
