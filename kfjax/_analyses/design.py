"""What the diffuse states add to the observations, and what follows from that alone.

It shows before any fit whether the data can determine the model, and afterwards whether two
likelihoods measure the same thing.
"""

import bisect
import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._core.component import Component, parts_of
from kfjax._core.problem import as_columns, pose
from kfjax._estimation.coordinates import Coordinates
from kfjax._runtime.calls import compiled

_DEPENDENT = 1e-9


@compiled
def _loadings(model: Component, y: Array) -> tuple[Array, list[tuple[str, int]], int]:
    """The design matrix, the component and state of each column, and the free parameters."""
    coordinates = Coordinates.around(model, as_columns(y))
    problem = pose(coordinates.template, y)
    system = problem.system

    def step(effect: Array, varying: dict) -> tuple[Array, Array]:
        now = system.replace(**varying)
        return now.structure.apply(now.transition, effect), jnp.dot(now.observation[0], effect)

    owners = [
        (part.name, part.states.index(state))
        for part in problem.parts
        for state in part.states
        if state in problem.diffuse_states
    ]
    return lax.scan(step, system.diffuse, system.varying())[1], owners, len(coordinates.start())


def _null_space(matrix: np.ndarray) -> np.ndarray:
    """The combinations of columns, each scaled to length one, that vanish."""
    sizes = np.linalg.norm(matrix, axis=0)
    scaled = np.vstack([matrix / np.where(sizes > 0, sizes, 1), np.zeros((len(sizes),) * 2)])
    _, singular, rows = np.linalg.svd(scaled, full_matrices=False)
    return rows[singular < _DEPENDENT]


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """The data of a fit, with the effect of each diffuse state on each observation."""

    y: Float[np.ndarray, " time"]
    matrix: Float[np.ndarray, "time diffuse"]  # zero in the gaps
    names: tuple[str, ...]
    parameters: int

    @staticmethod
    def of(model: Component, y: np.ndarray) -> "Design":
        """The design at the starting values."""
        matrix, owners, parameters = _loadings(model, y)
        parts = parts_of(model)
        names = tuple(
            f"the regressor {columns[state]!r}"
            if (columns := getattr(parts[name], "columns", None))
            else name
            for name, state in owners
        )
        return Design(y, np.where(np.isnan(y)[:, None], 0, matrix), names, parameters)

    @functools.cached_property
    def diffuse_steps(self) -> int:
        """How many first time steps it takes to determine every diffuse state."""
        return bisect.bisect(
            range(len(self.y)), False, key=lambda rows: not len(_null_space(self.matrix[:rows]))
        )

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
                "the series has a value. Leave it out, or give it fewer harmonics."
            )

    def has_same_start(self, other: "Design") -> bool:
        """Whether both put the same flat prior on the data: one span, and one volume in it."""
        if self.matrix.shape != other.matrix.shape:
            return False
        if len(_null_space(np.hstack([self.matrix, other.matrix]))) != len(self.names):
            return False
        own, others = (np.linalg.qr(x.matrix, mode="r").diagonal() for x in (self, other))
        return bool(abs(np.log(np.abs(own / others)).sum()) < 1e-6)
