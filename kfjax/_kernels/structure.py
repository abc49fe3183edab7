"""Transitions that act on a vector in O(n), so that a filter step costs O(n²).

A *pattern* is a NumPy matrix that holds the constant entries of a transition, and NaN where an
entry depends on a parameter. It is cut into runs of rows that read alike: shifts, identities and
rotations read along diagonals, and the rows of a seasonal or a companion read a whole range.
"""

import dataclasses
import functools
import itertools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels.algebra import matmul, symmetric

_FEW_ENTRIES = 3  # a row or a column with more entries than this counts as full
_MOST_RUNS = 16


class _Term(NamedTuple):
    """The part of a run that reads the states `first` to `last`, in one of three ways."""

    reads: str  # "diagonal": one state for each row; "column": one state for all; "range": all
    first: int
    last: int
    constant: float | None  # the value that all its entries share, if they do


class _Run(NamedTuple):
    first: int
    last: int
    terms: tuple[_Term, ...]


@dataclasses.dataclass(frozen=True)
class Structure:
    """How to multiply by a transition. Without runs, it is a dense matrix."""

    runs: tuple[_Run, ...] = ()
    transposed_runs: tuple[_Run, ...] = ()
    pattern: np.ndarray | None = dataclasses.field(default=None, compare=False, repr=False)

    @staticmethod
    def from_pattern(pattern: np.ndarray) -> "Structure":
        """Find the structure of a pattern, or settle for a dense product if there is too little."""
        runs, transposed_runs = _runs(pattern), _runs(pattern.T)
        if np.isnan(pattern).all() or max(len(runs), len(transposed_runs)) > _MOST_RUNS:
            return Structure()
        return Structure(runs, transposed_runs, pattern)

    def transpose(self) -> "Structure":
        """The structure of the transposed transition."""
        return Structure(self.transposed_runs, self.runs)

    def apply(self, matrix: Float[Array, "n n"], x: Float[Array, "n c"]) -> Float[Array, "n c"]:
        """`matrix @ x`."""
        if not self.runs:
            return matmul(matrix, x)
        return jnp.concatenate([_apply_run(run, matrix, x) for run in self.runs])

    def sandwich(self, matrix: Float[Array, "n n"], x: Float[Array, "n n"]) -> Float[Array, "n n"]:
        """`matrix @ x @ matrix.T` for a symmetric `x`."""
        if (shift := self.shift()) is None or len(self.runs) == 1:
            return self.apply(matrix, self.apply(matrix, x).T)
        copies, originals = shift
        others = [_apply_run(run, matrix, x) for run in self.runs if run.first != copies.start]
        border = self.apply(matrix, jnp.concatenate(others).T).T
        return bordered(x[originals, originals], border, copies)

    def shift(self, first_row: int = 0) -> tuple[slice, slice] | None:
        """If most states, from `first_row` on, copy a range of the states before: both ranges."""
        for run in self.runs:
            kinds = [(term.reads, term.constant) for term in run.terms]
            most = 2 * (run.last - run.first) > self.runs[-1].last
            if most and run.first >= first_row and kinds == [("diagonal", 1)]:
                return slice(run.first, run.last), slice(run.terms[0].first, run.terms[0].last)
        return None

    def symmetrize(self, sandwiched: Float[Array, "n n"]) -> Float[Array, "n n"]:
        """Undo the asymmetry that rounding brings to the sandwich of a symmetric matrix.

        The filter would let it grow. Rows that merely copy a state bring none.
        """
        mixing = [
            run.last for run in self.runs if not all(map(_copies, run.terms)) or len(run.terms) > 1
        ]
        size = max(mixing, default=0) if self.runs else len(sandwiched)
        if 2 * size > len(sandwiched):
            return symmetric(sandwiched)
        return lax.dynamic_update_slice(sandwiched, symmetric(sandwiched[:size, :size]), (0, 0))


def bordered(block: Float[Array, "b b"], rows: Float[Array, "n-b n"], where: slice) -> Array:
    """The symmetric matrix that has this block at `[where, where]`, and these other rows."""
    above, below = rows[: where.start], rows[where.start :]
    return jnp.vstack([above, jnp.hstack([above[:, where].T, block, below[:, where].T]), below])


def _copies(term: _Term) -> bool:
    return term.reads != "range" and term.constant == 1


def _runs(pattern: np.ndarray) -> tuple[_Run, ...]:
    filled = pattern != 0
    around = np.pad(filled, ((1, 1), (0, 0)))
    in_column = filled & (around[:-2] | around[2:]) & (filled.sum(axis=0) > _FEW_ENTRIES)

    def reading(row: int) -> tuple[tuple[str, tuple[int, ...]], ...] | None:
        shared = np.flatnonzero(in_column[row]).tolist()
        own = np.flatnonzero(filled[row] & ~in_column[row]).tolist()
        diagonals = [("diagonal", (j - row,)) for j in own]
        if len(shared) > 1 and len(own) == 1 and shared[-1] - shared[0] < len(shared):
            return ("range", tuple(shared)), *diagonals  # a block companion
        if len(shared) + len(own) > _FEW_ENTRIES:
            return None
        return *(("column", (j,)) for j in shared), *diagonals

    runs = []
    for reads, group in itertools.groupby(range(len(pattern)), reading):
        rows = np.array(list(group))
        if reads is None:
            used = np.flatnonzero(filled[rows].any(axis=0))
            span = np.arange(used[0], used[-1] + 1)
            terms = [_term("range", span, pattern[np.ix_(rows, span)])]
        else:
            terms = [
                _term(way, rows + at, pattern[rows, rows + at])
                if way == "diagonal"
                else _term(way, np.array(at), pattern[np.ix_(rows, at)])
                for way, at in reads
            ]
        runs.append(_Run(int(rows[0]), int(rows[-1]) + 1, tuple(terms)))
    return tuple(runs)


def _term(reads: str, columns: np.ndarray, entries: np.ndarray) -> _Term:
    shared = float(entries.flat[0]) if (entries == entries.flat[0]).all() else None
    return _Term(reads, int(columns[0]), int(columns[-1]) + 1, shared)


def _apply_run(run: _Run, matrix: Array, x: Array) -> Array:
    shape = (run.last - run.first, x.shape[1])
    parts = [_apply_term(term, matrix[run.first : run.last], x) for term in run.terms]
    if not parts:
        return jnp.zeros(shape, x.dtype)
    return jnp.broadcast_to(functools.reduce(operator.add, parts), shape)


def _apply_term(term: _Term, rows: Array, x: Array) -> Array:
    source = x[term.first : term.last]
    if term.constant is not None:
        source = source.sum(axis=0, keepdims=True) if term.reads == "range" else source
        return source if term.constant == 1 else term.constant * source
    entries = rows[:, term.first : term.last]
    if term.reads == "diagonal":
        return jnp.diagonal(entries)[:, None] * source
    return matmul(entries, source)
