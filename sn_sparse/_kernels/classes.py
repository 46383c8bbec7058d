"""Passes over the rows of a data matrix that serve all classes at once.

The matrix is in the form that `rows` describes. Every other matrix is C-ordered, with one column
for each class, so that an entry of the data meets one contiguous run. `tiles` has the products with
a dense matrix.
"""

from typing import Any

import numpy as np

from .jit import FOUR, ONE, THREE, TWO, Array, Vector, simd_kernel
from .lanes import add_runs
from .prefetch import SCATTERED_FROM, prefetch_run
from .rows import column_at, value_at

_LOOK_AHEAD = np.uint64(12)


@simd_kernel
def _look_ahead(columns: Any, entry: Any, matrix: Array) -> None:
    """The runs of a wide matrix lie scattered in memory, and waiting for each would dominate."""
    if matrix.size > SCATTERED_FROM:
        count, later = np.uint64(matrix.shape[1]), entry + _LOOK_AHEAD
        if later < np.uint64(columns.size):
            prefetch_run(count, matrix, np.uint64(columns[later]) * count)


@simd_kernel
def _gather(columns: Any, values: Any, start: Any, end: Any, v: Array, out: Array, at: Any) -> None:
    """Add one row times v to the run of `out` that begins at `at`."""
    count, a = np.uint64(v.shape[1]), start
    while a + FOUR <= end:
        b, c, d = a + ONE, a + TWO, a + THREE
        scales = value_at(values, a), value_at(values, b), value_at(values, c), value_at(values, d)
        firsts = (
            column_at(columns, start, a) * count,
            column_at(columns, start, b) * count,
            column_at(columns, start, c) * count,
            column_at(columns, start, d) * count,
        )
        for k in (a, b, c, d):
            _look_ahead(columns, k, v)
        add_runs(count, scales, v, firsts, out, at)
        a += FOUR
    for k in range(a, end):
        add_runs(count, (value_at(values, k),), v, (column_at(columns, start, k) * count,), out, at)


@simd_kernel
def _four_runs(i: int, count: Any) -> Any:
    """Four rows of a dense matrix add to the same runs, and together load and store them once."""
    first = np.uint64(i) * count
    return first, first + count, first + TWO * count, first + THREE * count


@simd_kernel
def _four_values(starts: Array, values: Any, i: int, column: Any) -> Any:
    row = np.uint64(i)
    return (
        value_at(values, starts[row] + column),
        value_at(values, starts[row + ONE] + column),
        value_at(values, starts[row + TWO] + column),
        value_at(values, starts[row + THREE] + column),
    )


@simd_kernel
def times(starts: Array, columns: Any, values: Any, v: Array, out: Array) -> None:
    """out <- out + A v."""
    for i in range(len(out)):
        _gather(columns, values, starts[i], starts[i + 1], v, out, np.uint64(i * v.shape[1]))


@simd_kernel
def add_transposed_times(
    starts: Array, columns: Any, values: Any, u: Array, squared: bool, out: Array
) -> None:
    """out <- out + A^T u, with the entries of A squared if asked."""
    count = np.uint64(u.shape[1])
    for i in range(len(u)):
        start, first = starts[i], np.uint64(i) * count
        for k in range(start, starts[i + 1]):
            _look_ahead(columns, k, out)
            value = value_at(values, k)
            scale = value * value if squared else value
            add_runs(count, (scale,), u, (first,), out, column_at(columns, start, k) * count)


@simd_kernel
def bend(weight: float, p: Array, i: int, changes: Array, place: int, out: Array) -> None:
    """out[place] <- changes[place] times `weight (diag(p_i) - p_i p_i^T)`.

    Dividing by the sum of p_i keeps that matrix semidefinite when p is rounded.
    """
    count, mean, total = np.uint64(p.shape[1]), 0.0, 0.0
    for c in range(count):
        mean += p[i, c] * changes[place, c]
        total += p[i, c]
    mean /= total
    for c in range(count):
        out[place, c] = weight * p[i, c] * (changes[place, c] - mean)


@simd_kernel
def add_hessian_times(
    starts: Array, columns: Any, values: Any, weights: Vector, p: Array, v: Array, out: Array
) -> None:
    """out <- out + sum_i weights_i a_i a_i^T v (diag(p_i) - p_i p_i^T), reading each row once."""
    count, zero = np.uint64(v.shape[1]), np.uint64(0)
    changes = np.empty((1, v.shape[1]))
    for i in range(weights.size):
        if weights[i] != 0.0:
            start, end = starts[i], starts[i + 1]
            for c in range(count):
                changes[0, c] = 0.0
            _gather(columns, values, start, end, v, changes, zero)
            bend(weights[i], p, i, changes, 0, changes)
            for k in range(start, end):
                _look_ahead(columns, k, out)
                at = column_at(columns, start, k) * count
                add_runs(count, (value_at(values, k),), changes, (zero,), out, at)


@simd_kernel
def add_half_grams(starts: Array, columns: Any, values: Any, u: Array, out: Array) -> None:
    """Add to out[:, :, c] each pair of a row's entries once, weighted by u[:, c]."""
    width, count = np.uint64(out.shape[1]), np.uint64(u.shape[1])
    in_fours = len(u) // 4 * 4 if columns is None else 0
    for i in range(0, in_fours, 4):
        firsts = _four_runs(i, count)
        for a in range(width):
            p, q, r, s = _four_values(starts, values, i, a)
            for b in range(a, width):
                w, x, y, z = _four_values(starts, values, i, b)
                scales = p * w, q * x, r * y, s * z
                add_runs(count, scales, u, firsts, out, (a * width + b) * count)
    for i in range(in_fours, len(u)):
        start, end, first = starts[i], starts[i + 1], np.uint64(i) * count
        for a in range(start, end):
            value, base = value_at(values, a), column_at(columns, start, a) * width
            for b in range(a, end if value != 0.0 else a):
                at = (base + column_at(columns, start, b)) * count
                add_runs(count, (value * value_at(values, b),), u, (first,), out, at)


@simd_kernel
def scale_centered(inverse: Array, mean_inverse: Vector, residual: Array, out: Array) -> None:
    """Scale each row's mean by `mean_inverse`, and the rest by `inverse`, keeping it centered."""
    height, count = residual.shape
    for j in range(height):
        mean = shift = 0.0
        for c in range(count):
            mean += residual[j, c]
        mean /= count
        for c in range(count):
            out[j, c] = inverse[j, c] * (residual[j, c] - mean)
            shift += out[j, c]
        shift = mean * mean_inverse[j] - shift / count
        for c in range(count):
            out[j, c] += shift


@simd_kernel
def add_scaled_rows(scales: Vector, v: Array, out: Array) -> None:
    """out <- out + diag(scales) v."""
    count = np.uint64(v.shape[1])
    for j in range(scales.size):
        first = np.uint64(j) * count
        add_runs(count, (scales[j],), v, (first,), out, first)
