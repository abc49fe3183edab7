"""What the diffuse states add to the observations, and what follows from that alone.

It shows why the data cannot determine a model, and whether two likelihoods measure the same thing.
"""

import bisect
import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._core.component import Component, parts_of
from kfjax._core.factor import as_cov
from kfjax._core.initial import split
from kfjax._core.model import Model, length
from kfjax._core.problem import as_columns, make_problem
from kfjax._core.resolved import as_component, built
from kfjax._core.start import disturbance_cov
from kfjax._estimation.coordinates import Coordinates, elements
from kfjax._runtime.calls import compiled

_DEPENDENT = 1e-9


@compiled
def _loadings(model: Model, y: Array) -> tuple[Array, list[str], int]:
    """The design matrix, what each of its columns belongs to, and the free parameters."""
    coordinates = Coordinates.around(model, as_columns(y))
    made = built(coordinates.template)
    problem = make_problem(made, y, moments=False)
    system = problem.system

    def step(effect: Array, varying: dict) -> tuple[Array, Array]:
        now = system.replace(**varying)
        return now.structure.apply(now.transition, effect), jnp.dot(now.observation, effect)

    names = {state: f"state {state}" for state in problem.diffuse_states}
    for part in problem.parts if isinstance(made, Component) else ():
        columns = (parts_of(made)[part.name].explanatory_series() or [()])[0]  # type: ignore[arg-type]
        own = [f"the regressor {x!r}" for x in columns if len(columns) == len(part.states)]
        names |= dict(zip(part.states, own or [part.name] * len(part.states), strict=True))
    matrix = lax.scan(step, system.diffuse, system.varying())[1]
    return matrix, [names[state] for state in problem.diffuse_states], len(coordinates.start())


@compiled
def _location_loadings(model: Model, y: Array) -> tuple[Array, list[str]]:
    """Likewise for the means and weights that are free parameters."""
    coordinates = Coordinates.around(model, as_columns(y))

    def expected(vector: Array) -> Array:
        zeros = jnp.where(jnp.isnan(y), y, 0)
        system = make_problem(coordinates.model(vector), zeros, moments=False).system

        def step(mean: Array, varying: dict) -> tuple[Array, Array]:
            now = system.replace(**varying)
            drift = 0 if now.intercept is None else now.intercept
            return jnp.dot(now.transition, mean) + drift, jnp.dot(now.observation, mean) - now.y

        return lax.scan(step, system.mean, system.varying())[1]

    start, named = coordinates.start(), elements(coordinates.template)
    names = np.concatenate([
        slot.moving(np.array(named[slot.name]) if slot.is_location else np.full(share.shape, ""))
        for slot, share in coordinates.pieces(start)
    ])  # fmt: skip
    return jax.jacfwd(expected)(start)[..., names != ""], names[names != ""].tolist()


@compiled
def step_variances(model: Model) -> dict[str, tuple[Array, bool]]:
    """What the noise of each constant component adds to `y` at once, and if it starts diffuse."""
    found = {}
    for name, part in parts_of(as_component(model)).items():
        if length(space := part.state_space()) is None:
            row, noise = space.observation[0], as_cov(space.observation_cov)[0, 0]
            diffuse = split(space.initial, len(row))[0].all()
            found[name] = noise + row @ disturbance_cov(space) @ row, bool(diffuse)
    return found


def _null_space(matrix: np.ndarray) -> np.ndarray:
    """The combinations of columns, each scaled to length one, that vanish."""
    sizes = np.linalg.norm(matrix, axis=0)
    scaled = np.vstack([matrix / np.where(sizes > 0, sizes, 1), np.zeros((len(sizes),) * 2)])
    _, singular, rows = np.linalg.svd(scaled, full_matrices=False)
    return rows[singular < _DEPENDENT]


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """The data of a fit, with the effect of each diffuse state on each observation."""

    y: Float[np.ndarray, "time series"]  # up to the last observation
    matrix: Float[np.ndarray, "time*series diffuse"]  # zero in the gaps
    names: tuple[str, ...]
    parameters: int

    @staticmethod
    def of(model: Model, y: np.ndarray, locations: bool = False) -> "Design":
        """The design at the starting values, perhaps with free means and weights as if diffuse."""
        loadings, names, parameters = _loadings(model, y)
        if locations:
            more, others = _location_loadings(model, y)
            loadings, names = np.concatenate([loadings, more], axis=-1), names + others  # type: ignore[assignment]
            parameters -= len(others)
        y = y.reshape(len(y), -1)
        y = y[: np.flatnonzero(~np.isnan(y).all(axis=1)).max(initial=0) + 1]
        matrix = np.where(np.isnan(y)[..., None], 0, np.asarray(loadings)[: len(y)])
        return Design(y, matrix.reshape(y.size, len(names)), tuple(names), parameters)

    @functools.cached_property
    def diffuse_steps(self) -> int:
        """How many first time steps it takes to determine every diffuse state."""
        determined = lambda rows: not len(_null_space(self.matrix[: rows * self.y.shape[1]]))
        return bisect.bisect(range(len(self.y)), False, key=determined)

    def check(self, tune_in: int) -> None:
        """Raise if the series is too short or constant, or cannot tell some states apart."""
        seen, states = np.isfinite(self.y), len(self.names)
        count, spent = int(seen.sum()), max(states, int(seen[:tune_in].sum()))
        if count <= spent + self.parameters:
            start = "the tune-in" if spent > states else "the starting values of its components"
            raise ValueError(
                f"The series is too short for this model. It has {count} observations and needs "
                f"more than {spent + self.parameters}: {spent} for {start} and {self.parameters} "
                "for its parameters. Add data, or choose a simpler model."
            )
        if np.ptp(self.y[seen]) == 0:
            raise ValueError(
                "The series is constant, so it has no trend or variance to estimate. "
                "Check that it is the right column."
            )
        involved = np.abs(_null_space(self.matrix)).max(axis=0, initial=0) > 1e-6
        names = list(dict.fromkeys(np.array(self.names)[involved].tolist()))
        if len(names) > 1:
            raise ValueError(
                f"These parts of the model are collinear: {', '.join(names[:-1])} and {names[-1]}. "
                "Where the series has values, one is a combination of the others, so the data "
                "cannot tell their effects apart. Leave one out."
            )
        if names:
            raise ValueError(
                f"The data cannot determine {names[0]}: part of it has no effect at any time when "
                "the series has a value. Leave it out, correct the time of an event, or give a "
                "seasonal fewer harmonics."
            )

    def has_same_span(self, other: "Design") -> bool:
        """Whether the diffuse states of both can add just the same paths to the data."""
        if self.matrix.shape != other.matrix.shape:
            return False
        free = [len(_null_space(x)) for x in (self.matrix, other.matrix)]
        shared = len(_null_space(np.hstack([self.matrix, other.matrix])))
        return not any(free) and shared == len(self.names)

    @functools.cached_property
    def log_volume(self) -> float:
        """`log|X'X| / 2`, by which the marginal likelihood exceeds the diffuse one."""
        return float(np.log(np.abs(np.linalg.qr(self.matrix, mode="r").diagonal())).sum())
