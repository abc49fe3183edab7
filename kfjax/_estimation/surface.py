"""The log-likelihood around an estimate."""

import dataclasses
import functools
import itertools

import numpy as np
from jaxtyping import Array, Float

from kfjax._estimation.lengths import padded
from kfjax._estimation.result import Fit, Optimum, edge_flags, optimum_of, standard_errors
from kfjax._estimation.search import Point
from kfjax._estimation.survey import Heights, Kinds, Points, Survey, serves_the_limits
from kfjax._runtime.calls import compiled

MOST_BY_DIFFERENCES = 12  # coordinates; the Hessian takes four evaluations for each of its entries


@compiled
def _errors_and_edges(optimum: Optimum, hessian: Array) -> tuple[dict, dict]:
    return standard_errors(optimum, hessian), edge_flags(optimum)


class Surface:
    """In the free coordinates of a fit, and after them log σ² if that was concentrated out."""

    def __init__(self, fit: Fit) -> None:
        optimum = optimum_of(fit)
        template, y = padded(optimum.coordinates.template, np.asarray(optimum.y))
        coordinates = dataclasses.replace(optimum.coordinates, template=template)
        self.optimum = dataclasses.replace(optimum, coordinates=coordinates, y=y)  # type: ignore[arg-type]
        factor = [np.log(optimum.factor)] * optimum.likelihood.concentrate
        self.centre = np.append(np.asarray(optimum.position), factor)
        # Unless it is free, σ² only repeats what the other coordinates can do.
        self.size = len(optimum.position) + bool(optimum.factor_is_free)
        slopes = self.size > MOST_BY_DIFFERENCES or serves_the_limits(self.optimum)
        self._survey = Survey(self.optimum, slopes)

    def expect(self, errors: bool = True) -> None:
        """Begin to compile, if wanted for `errors_and_edges` too."""
        self._survey.expect()
        if errors:
            _errors_and_edges.expect(self.optimum, np.zeros((len(self.centre),) * 2))

    def at(self, points: Points) -> Heights:
        """At any points. Those with fewer coordinates have the rest of `centre`."""
        return self._surveyed(points).details.heights

    def _surveyed(self, points: Points) -> Point:
        rest = np.tile(self.centre[points.shape[1] :], (len(points), 1))
        return self._survey.at(np.hstack([points, rest]))

    @functools.cached_property
    def kinds(self) -> Kinds:
        """Of the coordinates. That of σ² is of none."""
        found = self._survey.at(self.centre[None]).details.kinds
        return Kinds(*(np.append(x, False)[: self.size] for x in found))

    @functools.cached_property
    def hessian(self) -> Float[np.ndarray, "free free"]:
        """By differences at two step sizes, or for many coordinates by those of the gradient.

        Either way it has about seven digits.
        """
        if self.size > MOST_BY_DIFFERENCES:
            return self._from_gradients()
        steps = 1e-3 * np.maximum(np.abs(self.centre[: self.size]), 1)
        curvature = -np.diag(self._differences(steps, across=False))
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.fmin(0.02 / np.sqrt(curvature), 10 * steps)
        return (4 * self._differences(steps / 2) - self._differences(steps)) / 3

    def _from_gradients(self) -> np.ndarray:
        """Those have σ² at its best. Holding it still adds `-s s' / 2S`, where the sum of squares
        `S` has the slopes `s`."""
        centre, free = self.centre[: self.size], len(self.optimum.position)
        steps = np.finfo(centre.dtype).eps ** (1 / 3) * np.maximum(np.abs(centre), 1)
        up, down = (self._surveyed(centre + np.diag(x)) for x in (steps, -steps))
        bends = (down.gradient - up.gradient) / (2 * steps[:, None])
        found = np.pad(bends, ((0, 0), (0, self.size - free)))
        if self.optimum.likelihood.concentrate:
            above, below = (x.details.heights.squares for x in (up, down))
            slopes = (above - below) / (2 * steps)
            found -= np.outer(slopes, slopes) / (above + below).mean()
        return (found + found.T) / 2

    def _differences(self, steps: np.ndarray, across: bool = True) -> np.ndarray:
        moves, centre = np.diag(steps), self.centre[: self.size]
        pairs = list(itertools.combinations(range(self.size), 2)) if across else []
        moves = np.vstack([moves, *(moves[i] + moves[j] for i, j in pairs)])
        top, *sides = self.at(centre + np.vstack([0 * centre, moves, -moves])).log_likelihood
        bends = np.reshape(sides, (2, -1)).sum(axis=0) - 2 * top
        found = np.diag(bends[: self.size])
        for (i, j), bend in zip(pairs, bends[self.size :], strict=True):
            found[i, j] = found[j, i] = (bend - bends[i] - bends[j]) / 2
        return found / np.outer(steps, steps)

    def errors_and_edges(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """As a `Fit`'s `standard_errors` and `at_boundary`, but from `hessian`."""
        hessian = np.pad(self.hessian, (0, len(self.centre) - self.size))
        return _errors_and_edges(self.optimum, hessian)
