"""A sweep of the relaxation method (Agmon; Motzkin and Schoenberg), on rows as in `rows`."""

from typing import Any

import numpy as np

from .jit import Array, Vector, kernel, simd_kernel
from .prefetch import prefetch_entries
from .rows import column_at, row_dot, value_at

# In distances to the violated plane. Below 2, each move brings x nearer to every solution.
_OVERSHOOT = 1.8
#: Bits of a column's mark: it has moved in this sweep, or in the one before.
NOW, BEFORE = 1, 2


@kernel
def sweep(
    matrix: tuple[Array, Any, Any],
    rows: tuple[Vector, Vector],
    bounds: tuple[Vector, Vector],
    tol: float,
    marked_only: bool,
    marks: Array,
    x: Vector,
) -> tuple[float, int]:
    """Move x across each violated row in turn, within the bounds.

    Returns the sum of the squared distances to those rows, and how many entries they have.
    """
    (starts, columns, values), (low, high) = matrix, bounds
    squares, entries = 0.0, 0
    for i in range(len(starts) - 1):
        start, end = starts[i], starts[i + 1]
        if not marked_only:
            prefetch_entries(columns, start, end, x)
        elif not _is_marked(columns, start, end, marks):
            continue
        value, lower, upper = row_dot(columns, values, start, end, x), rows[0][i], rows[1][i]
        nearest = min(max(value, lower), upper)
        miss = nearest - value
        if abs(miss) <= tol * (1 + abs(nearest)):
            continue
        length = _free_length(columns, values, start, end, miss, low, high, x)
        square = miss * (miss / length)
        if not 0 < square < np.inf:
            return np.inf, entries
        squares, entries = squares + square, entries + int(end - start)
        scale = miss / length * min(_OVERSHOOT, 1 + (upper - lower) / (2 * abs(miss)))
        _move(columns, values, start, end, scale, low, high, x)
        for k in range(start, end):
            marks[column_at(columns, start, k)] = NOW
    return squares, entries


@simd_kernel
def _free_length(
    columns: Any,
    values: Any,
    start: Any,
    end: Any,
    sign: float,
    low: Vector,
    high: Vector,
    x: Vector,
) -> float:
    """The squared length of the part of a row along which x may move, in the sign's direction."""
    total = 0.0
    for k in range(start, end):
        j, a = column_at(columns, start, k), value_at(values, k)
        total += a * a * ((a * sign > 0) & (x[j] < high[j]) | (a * sign < 0) & (x[j] > low[j]))
    return total


@simd_kernel
def _move(
    columns: Any,
    values: Any,
    start: Any,
    end: Any,
    scale: float,
    low: Vector,
    high: Vector,
    x: Vector,
) -> None:
    for k in range(start, end):
        j = column_at(columns, start, k)
        x[j] = min(max(x[j] + scale * value_at(values, k), low[j]), high[j])


@kernel
def _is_marked(columns: Any, start: Any, end: Any, marks: Array) -> bool:
    seen = 0
    for k in range(start, end):
        seen |= marks[column_at(columns, start, k)]
    return seen != 0
