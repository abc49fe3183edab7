"""Where a model's matrices are zero, as far as that is known before the values are."""

import dataclasses

import numpy as np
from jaxtyping import Array

from kfjax._core.arrays import concrete
from kfjax._core.merge import place
from kfjax._core.model import StateSpace
from kfjax._kernels.structure import Structure

# Of the transition, the observation and the selection. See `structure` for what a pattern is.
Patterns = tuple[np.ndarray, np.ndarray, np.ndarray]


def patterns_of(
    model: StateSpace, transition: np.ndarray | None = None, selection: np.ndarray | None = None
) -> Patterns:
    """The given patterns, and for the rest what the matrices themselves tell."""
    if selection is None:
        size = model.transition.shape[-1]
        selection = np.eye(size) if model.selection is None else _pattern(model.selection)
    transition = _pattern(model.transition) if transition is None else transition
    return np.asarray(transition, float), _pattern(model.observation), np.asarray(selection, float)


def _pattern(matrix: Array | np.ndarray) -> np.ndarray:
    values = concrete(matrix) if matrix.ndim == 2 else None
    return np.full(matrix.shape[-2:], np.nan) if values is None else values.astype(float)


@dataclasses.dataclass(frozen=True)
class Sparsity:
    """What lets the kernels skip zeros."""

    transition: Structure
    observation: Structure
    disturbed: tuple[int, ...]

    @staticmethod
    def of(parts: list[Patterns]) -> "Sparsity":
        """For the sum of models that have these patterns."""
        transitions, observations, selections = map(list, zip(*parts, strict=True))
        observation = np.hstack(observations)
        noisy = np.concatenate([(selection != 0).any(axis=1) for selection in selections])
        return Sparsity(
            Structure.from_pattern(np.asarray(place(transitions, (True, True)))),
            Structure.from_pattern(np.where(np.isin(observation, (0, 1)), observation, np.nan)),
            tuple(np.flatnonzero(noisy).tolist()),
        )
