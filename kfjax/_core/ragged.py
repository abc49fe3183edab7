"""Series that end at different times, and whose values arrive late or are revised."""

import copy
import dataclasses
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from kfjax._core.arrays import as_floats, check_count, check_shape, is_traced
from kfjax._core.filled import Filled, fill_in
from kfjax._core.initial import Diffuse
from kfjax._core.model import Model, StateSpace, arrays, length, varying
from kfjax._core.positions import by_position
from kfjax._core.problem import Outcome, Problem, set_up
from kfjax._core.resolved import Resolved, resolve
from kfjax._kernels import diffuse, filtering
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.filtering import Stream
from kfjax._kernels.method import DEFAULT
from kfjax._kernels.system import System
from kfjax._runtime.calls import compiled
from kfjax._runtime.products import diagonal, matmul

_RECURSION = CovarianceRecursion()
_BLOCK = 16  # times between stored states; filtering them takes about as long as making the call


class _Block(NamedTuple):
    """Some rows of data, and the filter before and after them."""

    y: Float[np.ndarray, "block series"]
    before: Stream
    after: Stream
    log_likelihood: Float[Array, ""]  # of all the data up to its end


class RaggedEdge:
    """Data and a model, with the filter's state stored at every 16th time.

    `update` resumes from the last state before the change, and `fill` from the last before the rows
    asked for. Both equal a full rerun, at a cost that depends on the distance from the end. The
    object never changes, so an earlier one stays valid. It works outside `jit` only.

    Args:
        model: With all its parameters given. What varies in time, such as a regressor, needs a row
            for each time that will be reached.
        y: Shape `(time,)` or `(time, series)`, with NaN for what is not known.
    """

    def __init__(self, model: Model, y: ArrayLike) -> None:
        _check_concrete(model, y)
        data = np.asarray(by_position(y, model))
        self._model, self._resolved = model, _resolve(model, None)
        if self._resolved.family is not None or self._resolved.nonlinear is not None:
            raise ValueError("A RaggedEdge needs a linear Gaussian model. Use kf.fill.")
        observation = self._resolved.model.observation
        if data.ndim == 1 and observation.shape[-2] == 1:
            data = data[:, None]
        because = f"observation has shape {observation.shape}"
        check_shape("y", data, ("time", observation.shape[-2]), because, varying=False)
        self._steps = check_count(len(data), "The length of y")
        self._resolved = self._covering(self._steps)
        dtype = jax.dtypes.canonicalize_dtype(data.dtype)
        stream, outcome = _open(self._resolved, np.zeros((1, data.shape[1]), dtype))
        outcome.report(warning=False)
        self._blocks = self._filtered(stream, 0, data.astype(dtype))

    def __repr__(self) -> str:
        return f"RaggedEdge({self._steps} times, ends={self.ends.tolist()})"

    @property
    def y(self) -> Float[np.ndarray, "time series"]:
        """A copy of the data."""
        return self._rows(0, self._steps)

    @property
    def ends(self) -> Int[np.ndarray, " series"]:
        """The last time at which each series is observed, or -1 if it never is."""
        ends = np.full(self._blocks[0].y.shape[1], -1)
        for index in reversed(range(len(self._blocks))):
            times = index * _BLOCK + np.arange(_BLOCK)[:, None]
            ends = np.maximum(
                ends, np.where(np.isnan(self._blocks[index].y), -1, times).max(axis=0)
            )
            if ends.min() >= 0:
                break
        return ends

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        """Of all the data."""
        return self._blocks[-1].log_likelihood

    def update(self, time: ArrayLike, series: ArrayLike, value: ArrayLike) -> "RaggedEdge":
        """The same, but with `y[time, series] = value`. Give arrays to set several at once.

        Args:
            time: A row. A negative one counts from the end, and any past the end lengthens `y`.
            series: A column.
            value: A new or revised value. NaN withdraws one.
        """
        _check_concrete(time, series, value)
        times = _positions(time, "time", self._steps, grows=True)
        columns = _positions(series, "series", self._blocks[0].y.shape[1], grows=False)
        values = np.asarray(as_floats(value, "value"))
        try:
            times, columns, values = np.broadcast_arrays(times, columns, values)
        except ValueError:
            raise ValueError(
                f"time, series and value have shapes {times.shape}, {columns.shape} and "
                f"{values.shape}, but need one entry for each value, or one for all."
            ) from None
        if not times.size:
            return self
        updated = copy.copy(self)
        updated._steps = max(self._steps, int(times.max()) + 1)
        updated._resolved = self._covering(updated._steps)
        kept = min(int(times.min()), self._steps - 1) // _BLOCK
        first = kept * _BLOCK
        rows = self._rows(first, updated._steps)
        rows[times - first, columns] = values
        redone = updated._filtered(self._blocks[kept].before, first, rows)
        updated._blocks = self._blocks[:kept] + redone
        return updated

    def fill(self, steps: int = 0, *, since: int | None = None) -> Filled:
        """The last rows of `kf.fill(model, y, steps)`: the nowcast, and then the forecast.

        Args:
            steps: How far to forecast past the last row of `y`.
            since: The first row. By default `ends.min()`, the last before a series runs out.
        """
        stop = self._steps + check_count(steps, "steps", 0)
        if since is None:
            since = max(self.ends.min(), 0)
        since = operator.index(_positions(since, "since", self._steps, grows=False))
        block, offset = divmod(since, _BLOCK)
        first = block * _BLOCK
        # Few lengths, and so few compilations.
        rows = self._rows(first, first + max(1 << (stop - first - 1).bit_length(), 2 * _BLOCK))
        filled = _fill(self._covering(stop), self._blocks[block].before, np.array(first), rows)
        mean, cov = (np.asarray(x)[offset : stop - first] for x in (filled.mean, filled.cov))
        return Filled(jnp.asarray(mean), jnp.asarray(cov), filled.status)

    def _rows(self, first: int, stop: int) -> Float[np.ndarray, "rows series"]:
        """The data from the start of a block, with NaN past their end."""
        rows = np.concatenate([block.y for block in self._blocks[first // _BLOCK :]])
        return _extended(rows, stop - first)[: stop - first]

    def _filtered(self, stream: Stream, first: int, rows: np.ndarray) -> tuple[_Block, ...]:
        blocks = []
        for offset in range(0, len(rows), _BLOCK):
            y = _extended(rows[offset : offset + _BLOCK], _BLOCK)
            after, outcome = _advance(self._resolved, stream, np.array(first + offset), y)
            outcome.report(warning=False)
            blocks.append(_Block(y, stream, after, outcome.log_likelihood))
            stream = after
        return tuple(blocks)

    def _covering(self, steps: int) -> Resolved:
        """The matrices, continued if need be for this many times."""
        resolved = self._resolved
        if (length(resolved.model) or steps) < steps:
            resolved = _resolve(self._model, steps)
        if (covered := length(resolved.model) or steps) < steps:
            raise ValueError(
                f"The model varies in time and has {covered} rows, but this needs {steps}. "
                "Give what varies, such as a regressor, rows for the times to come."
            )
        return resolved


def _check_concrete(*inputs: Any) -> None:
    if is_traced(inputs):
        raise ValueError(
            "A RaggedEdge grows with its data, so it cannot be traced. "
            "Under jit, vmap or grad use kf.fill or kf.filter_step."
        )


def _positions(position: ArrayLike, name: str, size: int, *, grows: bool) -> np.ndarray:
    """Rows or columns, counted from the start."""
    positions = np.asarray(position)
    if positions.size and positions.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must be a whole number, not {position!r}. For labels use nowcast."
        )
    positions = positions.astype(int)
    if (outside := (positions < -size) | ((positions >= size) & (not grows))).any():
        raise ValueError(f"{name} is {positions[outside][0]}, but y has only 0 to {size - 1}.")
    return np.where(positions < 0, positions + size, positions)


def _extended(rows: np.ndarray, size: int) -> np.ndarray:
    gaps = np.full((max(size - len(rows), 0), rows.shape[1]), np.nan, rows.dtype)
    return np.concatenate([rows, gaps])


_resolve = compiled(resolve)


@compiled
def _open(resolved: Resolved, row: Array) -> tuple[Stream, Outcome]:
    y = jnp.broadcast_to(row, (length(resolved.model) or 1, row.shape[1]))
    problem = set_up(resolved, y, jnp.zeros(y.shape, bool))
    stream = filtering.open_stream(_RECURSION, problem.system)
    return stream, problem.outcome(stream.terms)


def _window(resolved: Resolved, first: Array, y: Array) -> Problem:
    """The problem for these rows alone, without its start. A model's last row repeats."""
    matrices, times = resolved.model, first + jnp.arange(len(y), dtype=first.dtype)
    rows = {name: x[jnp.minimum(times, len(x) - 1)] for name, x in varying(matrices).items()}
    model = StateSpace(**(arrays(matrices) | rows), initial=Diffuse())
    return set_up(resolved._replace(model=model), y, ~jnp.isnan(y))


@compiled
def _advance(resolved: Resolved, stream: Stream, first: Array, y: Array) -> tuple[Stream, Outcome]:
    def step(stream: Stream, now: System, _: None) -> tuple[Stream, tuple]:
        return filtering.filter_step(_RECURSION, stream, now)[0], ()

    problem = _window(resolved, first, y)
    stream = problem.system.scan(step, stream)[0]
    return stream, problem.outcome(stream.terms)


@compiled
def _fill(resolved: Resolved, stream: Stream, first: Array, y: Array) -> Filled:
    """Smooth from a stored state. Whatever is still diffuse in it stays so."""
    (columns, cov, _), posterior = stream.state, stream.evidence.posterior
    null = columns[:, :0]
    if stream.units.size:
        size = diffuse.natural_size(columns, diagonal(cov))
        unknown = diffuse.undetermined(columns, size, posterior)
        null = jnp.where(unknown[:, None], matmul(columns, posterior.null), 0)
        cov = _RECURSION.inflate(cov, matmul(columns, posterior.factor))
        columns = matmul(columns, posterior.mean)
    problem = _window(resolved, first, y)
    system = problem.system.replace(mean=columns[:, 0], cov=cov, diffuse=null)
    return fill_in(dataclasses.replace(problem, system=system), y, DEFAULT)[0]
