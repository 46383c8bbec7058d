"""Small dense matrices, where BLAS would spend longer on its threads than on the arithmetic."""

from typing import Any

import numpy as np

from .jit import Array, Vector, simd_kernel

_BLOCK = 128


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
