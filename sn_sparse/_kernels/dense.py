"""Dense matrices, in work where BLAS would spend longer on its threads than on the arithmetic."""

from typing import Any

import numpy as np

from .jit import Array, Vector, kernel, simd_kernel
from .rows import row_add, row_dot

_BLOCK = 128
# Rows that are gathered together, so that each column gets a whole cache line.
_TILE = 16


@simd_kernel
def times_some(starts: Array, values: Array, used: Array, v: Vector, out: Vector) -> None:
    """out <- A v, for a v that is zero but for the `used` entries."""
    for i in range(out.size):
        total = 0.0
        for j in used:
            total += values[starts[i] + np.uint64(j)] * v[j]
        out[i] = total


@kernel
def gather_columns(starts: Array, values: Array, chosen: Array, first: int, out: Array) -> None:
    """out[k, first + i] <- A[i, chosen[k]]."""
    for tile in range(0, starts.size - 1, _TILE):
        for k in range(chosen.size):
            for i in range(tile, min(tile + _TILE, starts.size - 1)):
                out[k, first + i] = values[starts[i] + np.uint64(chosen[k])]


@simd_kernel
def add_bordered_gram_times(
    starts: Array, columns: Any, values: Array, weights: Vector, v: Vector, out: Vector
) -> None:
    """As `rows.add_gram_times`, for a dense A with a column of ones appended."""
    for i in range(weights.size):
        if weights[i] != 0.0:
            scale = weights[i] * (row_dot(None, values, starts[i], starts[i + 1], v) + v[-1])
            row_add(None, values, starts[i], starts[i + 1], scale, out)
            out[-1] += scale


@simd_kernel
def _four_dots(rows: Array, first: int, v: Vector, size: int) -> tuple[float, float, float, float]:
    a = b = c = d = 0.0
    for k in range(size):
        a += rows[first, k] * v[k]
        b += rows[first + 1, k] * v[k]
        c += rows[first + 2, k] * v[k]
        d += rows[first + 3, k] * v[k]
    return a, b, c, d


@simd_kernel
def add_half_gram(starts: Array, columns: Any, values: Array, weights: Vector, out: Array) -> None:
    """Add the lower triangle of A^T diag(weights) A, for a dense A as `rows` describes it."""
    width, row = len(out), 0
    block = np.zeros((width + 3, _BLOCK + 4))  # the padding keeps the rows from sharing cache sets
    while row < weights.size:
        size = 0
        while row < weights.size and size < _BLOCK:
            if weights[row] != 0.0:
                root, start = np.sqrt(weights[row]), starts[row]
                for j in range(width):
                    block[j, size] = root * values[start + np.uint64(j)]
                size += 1
            row += 1
        for first in range(0, width, 4):
            for j in range(min(first + 4, width)):
                sums = _four_dots(block, first, block[j], size)
                for i in range(max(first, j), min(first + 4, width)):
                    out[i, j] += sums[i - first]


@simd_kernel
def factor_lower(matrix: Array) -> bool:
    """Overwrite the lower triangle with its Cholesky factor. False if a pivot is not positive."""
    order = len(matrix)
    for j in range(order):
        row, pivot = matrix[j], matrix[j, j]
        for k in range(j):
            pivot -= row[k] * row[k]
        if not pivot > 0:
            return False
        row[j] = np.sqrt(pivot)
        inverse, fours = 1 / row[j], j + 1 + (order - j - 1) % 4
        for i in range(j + 1, fours):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * row[k]
            matrix[i, j] = total * inverse
        for first in range(fours, order, 4):
            sums = _four_dots(matrix, first, row, j)
            for i in range(4):
                matrix[first + i, j] = (matrix[first + i, j] - sums[i]) * inverse
    return True
