"""Matrices that act on a vector in O(n), so that a filter step costs O(n²).

A *pattern* is a NumPy matrix that holds the constant entries of a matrix, and NaN where an
entry depends on a parameter. It is cut into runs of rows that read alike: shifts, identities and
rotations read along diagonals, and the rows of a seasonal or a companion read a whole range.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Container, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels.algebra import symmetric
from kfjax._runtime.fusion import once
from kfjax._runtime.products import beside, column_sums, matmul

_FEW_ENTRIES = 3  # a row or a column with more entries than this counts as full
_MOST_RUNS = 16
_SHORT_ROW = 16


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

    def cut(self, first: int, last: int) -> "_Run":
        """The part of the run that lies within these rows."""
        first, last = max(first, self.first), min(last, self.last)
        terms = tuple(
            term._replace(first=term.first + first - self.first, last=term.last + last - self.last)
            if term.reads == "diagonal"
            else term
            for term in self.terms
        )
        return _Run(first, last, terms)


class Shift(NamedTuple):
    """The states `copies` are the `originals` of the time before, plus a multiple of one state."""

    copies: slice
    originals: slice
    shared: _Term | None  # reads that one state


@dataclasses.dataclass(frozen=True)
class Structure:
    """How to multiply by a matrix. Without runs, it is dense."""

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

    @property
    def constant(self) -> np.ndarray | None:
        """The matrix, if the runs alone determine it."""
        known = all(term.constant is not None for run in self.runs for term in run.terms)
        return self.pattern if known else None

    def transpose(self) -> "Structure":
        """The structure of the transposed matrix."""
        return Structure(self.transposed_runs, self.runs)

    def apply(self, matrix: Float[Array, "m n"], x: Float[Array, "n c"]) -> Float[Array, "m c"]:
        """`matrix @ x`."""
        if not self.runs:
            return matmul(matrix, x)
        return jnp.concatenate([_apply_run(run, matrix, x) for run in self.runs])

    def apply_to_rows(
        self, matrix: Float[Array, "m n"], x: Float[Array, "c n"]
    ) -> Float[Array, "c m"]:
        """`x @ matrix.T`. A few long vectors are several times as fast as rows than as columns."""
        if not self.runs or len(x) == 1:
            return self.apply(matrix, x.T).T
        return jax.vmap(lambda row: self.apply(matrix, row[:, None])[:, 0])(x)

    def columns(self, size: int) -> tuple[int, ...]:
        """Those of the `size` columns that are not all zero."""
        terms = [term for run in self.runs for term in run.terms]
        used = {j for term in terms for j in range(term.first, term.last)}
        return tuple(sorted(used) if self.runs else range(size))

    def sandwich(
        self,
        matrix: Float[Array, "n n"],
        x: Float[Array, "n n"],
        plus: Float[Array, "n n"],
        within: Container[int] | None = None,
    ) -> Float[Array, "n n"]:
        """`matrix @ x @ matrix.T + plus`, for a symmetric `x` and `plus`.

        Where most states are shifted, their block of `x` is moved and only its border is computed.
        That is faster still if `plus` is zero but for the rows and columns `within`.
        """
        apart = None if within is None else self.shift(within)
        if (shift := apart or self.shift()) is None:
            return self.apply(matrix, self.apply(matrix, x).T) + plus
        copies, originals, shared = shift
        block = x[originals, originals]
        if shared is not None:
            j = slice(shared.first, shared.last)
            weights = matrix[copies, j] if shared.constant is None else shared.constant
            half = weights * (x[j, originals] + (weights * x[j, j]).T / 2)
            block += half + half.T
        if apart is None:
            block += plus[copies, copies]
        ends = slice(0, copies.start), slice(copies.stop, len(x))
        rows, plus = self._rows(ends, matrix, x).T, outside(plus, copies)
        edge = self._rows([copies], matrix, rows).T + plus[:, copies]
        corner = self._rows(ends, matrix, rows) + outside(plus.T, copies)
        return bordered(block, edge, corner, copies.start, is_sum=apart is None)

    def _rows(self, ranges: Iterable[slice], matrix: Array, x: Array) -> Array:
        """Those of `matrix @ x`."""
        runs = [run.cut(each.start, each.stop) for each in ranges for run in self.runs]
        return jnp.concatenate([_apply_run(run, matrix, x) for run in runs if run.first < run.last])

    def shift(self, without: Container[int] = ()) -> Shift | None:
        """The shift that makes most but not all of the states, and none that it is `without`."""
        for run in self.runs:
            shared, own = run.terms[:-1], [(term.reads, term.constant) for term in run.terms[-1:]]
            if own != [("diagonal", 1)] or [term.reads for term in shared] not in ([], ["column"]):
                continue
            kept = [i for i in range(run.first, run.last) if i not in without]
            if len(kept) < self.runs[-1].last < 2 * len(kept) and kept[-1] - kept[0] < len(kept):
                first, last, terms = run.cut(kept[0], kept[-1] + 1)
                originals = slice(terms[-1].first, terms[-1].last)
                return Shift(slice(first, last), originals, shared[0] if shared else None)
        return None

    def symmetrize(self, sandwiched: Float[Array, "n n"]) -> Float[Array, "n n"]:
        """Undo the asymmetry that rounding brings to the sandwich of a symmetric matrix.

        The filter would let it grow. Rows that merely copy a state bring none, nor does a shift.
        """
        if self.shift() is not None:
            return sandwiched
        mixing = [
            run.last for run in self.runs if not all(map(_copies, run.terms)) or len(run.terms) > 1
        ]
        size = max(mixing, default=0) if self.runs else len(sandwiched)
        if 2 * size > len(sandwiched):
            return symmetric(sandwiched)
        return lax.dynamic_update_slice(sandwiched, symmetric(sandwiched[:size, :size]), (0, 0))


def outside(x: Float[Array, "n c"], where: slice) -> Float[Array, "n-b c"]:
    """The rows before and after a range."""
    return jnp.concatenate([x[: where.start], x[where.stop :]])


def bordered(
    block: Float[Array, "b b"],
    edge: Float[Array, "n-b b"],
    corner: Float[Array, "n-b n-b"],
    k: int,
    is_sum: bool = False,
) -> Float[Array, "n n"]:
    """The symmetric matrix that has this block from `[k, k]` on, and the rest around it."""
    corner, middle = symmetric(corner), beside(edge[:k].T, block, edge[k:].T)
    if is_sum and 0 < k < len(edge) and len(block) <= _SHORT_ROW:
        middle = once(middle)  # XLA would ask of each number which of three pieces it is in.
    rows = beside(corner[:, :k], edge, corner[:, k:])
    return jnp.concatenate([rows[:k], middle, rows[k:]])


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
    parts = [_apply_term(term, run, matrix, x) for term in run.terms]
    if not parts:
        return jnp.zeros(shape, x.dtype)
    return jnp.broadcast_to(functools.reduce(operator.add, parts), shape)


def _apply_term(term: _Term, run: _Run, matrix: Array, x: Array) -> Array:
    source = x[term.first : term.last]
    if term.constant is not None:
        source = column_sums(x, slice(term.first, term.last)) if term.reads == "range" else source
        return source if term.constant == 1 else term.constant * source
    entries = matrix[run.first : run.last, term.first : term.last]
    if term.reads == "diagonal":
        return jnp.diagonal(entries)[:, None] * source
    return matmul(entries, source)
