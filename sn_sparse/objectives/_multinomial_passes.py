"""Passes over this process's rows of the data that serve all classes at once.

An array with a number for each row and class can be larger than the data. So passes take such
arrays from a function, a few rows at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import _costs as costs
from .._kernels import classes, tiles
from .._kernels.jit import Array, Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import combine
from .._linalg.memory import aligned_zeros
from .._operators.design import Design, StoredDesign, read_only

#: Gives a range of the rows of a C-ordered matrix with a column for each class.
Rows = Callable[[slice], Array]
# The numbers in a range of rows, of which a few fit a core's cache together.
_RANGE_ENTRIES = 1 << 15
#: For each entry of dense data: reading it, and its product with a tile's line of classes.
_DENSE_ENTRY, _TILE_LINE = 0.3, 0.2


def own_rows(design: Design) -> StoredDesign:
    if not isinstance(own := design.own, StoredDesign):
        raise TypeError("Multinomial needs X as a matrix, not as an operator")
    return own


def pass_cost(design: StoredDesign, count: int, dtype: Any = np.float64) -> float:
    if design.columns is not None:
        return costs.class_pass(design.entries, design.shape[0], count)
    lines = math.ceil(count * np.dtype(dtype).itemsize / tiles.TILE_BYTES)
    return design.entries * (_DENSE_ENTRY + _TILE_LINE * lines) + float(design.shape[0] * count)


def _ranges(part: slice, count: int) -> Iterator[slice]:
    height = max(_RANGE_ENTRIES // count, 1)
    for first in range(part.start, part.stop, height):
        yield slice(first, min(first + height, part.stop))


def over_ranges(design: StoredDesign, count: int, task: Callable[[slice], Any]) -> list[Any]:
    """What a task that costs about a softmax gives for each range of rows."""
    work = costs.SOFTMAX * design.shape[0] * count
    parts = design.over_rows(lambda part, _: [task(rows) for rows in _ranges(part, count)], work)
    return [result for part in parts for result in part]


def _summed(
    design: StoredDesign, shape: tuple[int, ...], add: Callable[[slice, Array], None], work: float
) -> Array:
    """Call `add(rows, out)` with an `out` for each thread, and add those up."""

    def task(part: slice, _: Array) -> Array:
        out = np.zeros(shape)
        add(part, out)
        return out

    total, *others = design.over_rows(task, work, overhead=math.prod(shape) / 2)
    for other in others:
        in_slices(combine, 1.0, other.reshape(-1), 1.0, total.reshape(-1))
    return total


def _padded_shape(height: int, width: int, dtype: Any = np.float64) -> tuple[int, int]:
    lanes = tiles.TILE_BYTES // np.dtype(dtype).itemsize
    return height + -height % tiles.TILE_ROWS, width + -width % lanes


def _padded(v: Array, dtype: Any = np.float64) -> Array:
    padded = aligned_zeros(_padded_shape(len(v), v.shape[1], dtype), dtype)
    padded[: v.shape[0], : v.shape[1]] = v
    return padded


def _dense(design: StoredDesign, rows: slice, dtype: Any = np.float64) -> tuple[Array, int, Array]:
    stored, border = design.bordered()
    width = stored.shape[1]
    return stored.values[rows.start * width : rows.stop * width], width, border.astype(dtype)


def _sparse(design: StoredDesign, rows: slice) -> tuple[Array, Array, Array | None]:
    return design.starts[rows.start : rows.stop + 1], design.columns, design.values


def times(design: StoredDesign, v: Array) -> Array:
    out = np.zeros((design.shape[0], v.shape[1]))
    if v.any():
        kernel: Any = tiles.times if design.columns is None else classes.times
        data: Any = _dense if design.columns is None else _sparse
        v = _padded(v) if design.columns is None else np.ascontiguousarray(v)
        design.over_rows(
            lambda rows, _: kernel(*data(design, rows), v, out[rows]),
            pass_cost(design, out.shape[1]),
        )
    return out


def transposed_times(design: StoredDesign, count: int, u: Rows, *, squared: bool = False) -> Array:
    """A^T u, with the entries of A squared if asked."""
    shape = width, _ = design.shape[1], count
    kernel: Any = classes.add_transposed_times
    data: Any = _sparse
    if design.columns is None:
        shape, kernel, data = _padded_shape(*shape), tiles.add_transposed_times, _dense

    def add(part: slice, out: Array) -> None:
        for rows in _ranges(part, count):
            kernel(*data(design, rows), u(rows), squared, out)

    work = pass_cost(design, count) + costs.SOFTMAX * design.shape[0] * count
    return np.ascontiguousarray(_summed(design, shape, add, work)[:width, :count])


def hessian_times(design: StoredDesign, weights: Vector, p: Array, v: Array) -> Array:
    """`sum_i weights_i a_i a_i^T v (diag(p_i) - p_i p_i^T)`, in the precision of p."""
    width, count = v.shape
    work = 2 * pass_cost(design, count, p.dtype)
    if design.columns is not None:
        return design.sum_over_rows(classes.add_hessian_times, v.shape, (weights, p), v, work=work)
    size, weight = _size(v, p.dtype), _size(weights, p.dtype)
    padded, weights = _padded(v / size, p.dtype), weights / weight

    def add(rows: slice, out: Array) -> None:
        tiles.add_hessian_times(*_dense(design, rows, p.dtype), weights[rows], p[rows], padded, out)

    return _summed(design, (len(padded), padded.shape[1]), add, work)[:width, :count] * (
        size * weight
    )


def _size(array: Array, dtype: Any) -> float:
    """What to divide by, for the short range of single precision."""
    return 1.0 if dtype == np.float64 else float(np.abs(array).max(initial=0.0)) or 1.0


def dense_gram(design: StoredDesign, weights: Vector, dtype: Any) -> Array:
    """A^T diag(weights) A, in the given precision."""
    width, weight = design.shape[1], _size(weights, dtype)

    def add(rows: slice, out: Array) -> None:
        tiles.add_half_gram(*_dense(design, rows, dtype), weights[rows] / weight, out)

    work = pass_cost(design, width // 2, dtype)
    half = _summed(design, _padded_shape(width, width, dtype), add, work)[:width, :width]
    return weight * (np.tril(half) + np.tril(half, -1).T)


def half_grams(design: StoredDesign, u: Array, work: float) -> Array:
    """As `classes.add_half_grams` has them."""
    width = design.shape[1]

    def add(part: slice, out: Array) -> None:
        if design.columns is not None:
            classes.add_half_grams(*_sparse(design, part), u[part], out)
            return
        for rows in _ranges(part, width):
            block = StoredDesign.from_dense(design.dense_rows(rows))
            classes.add_half_grams(block.starts, None, block.values, u[rows], out)

    return _summed(design, (width, width, u.shape[1]), add, work)


def class_coupling(design: StoredDesign, count: int, weights: Vector, p: Rows) -> Array:
    """`sum_i weights_i p_i p_i^T`, with zeros on the diagonal."""

    def add(part: slice, out: Array) -> None:
        for rows in _ranges(part, count):
            block = np.asarray(p(rows), np.float64)
            tiles.add_half_gram(
                read_only(block.reshape(-1)), count, np.zeros(count), weights[rows], out
            )

    work = (costs.SOFTMAX + _TILE_LINE * count / 16) * design.shape[0] * count
    half = np.tril(_summed(design, _padded_shape(count, count), add, work)[:count, :count], -1)
    return half + half.T


def laplacian(coupling: Array) -> Array:
    """`sum_i weights_i (diag(p_i) - p_i p_i^T)`, with no digits lost where a p is near 1."""
    return np.diag(coupling.sum(axis=1)) - coupling
