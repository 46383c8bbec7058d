"""Dense matrices, in work where BLAS would spend longer on its threads than on the arithmetic."""

from typing import Any

import numpy as np

from .jit import FOUR, ONE, THREE, TWO, Array, Vector, inlined, kernel, simd_inlined, simd_kernel
from .prefetch import prefetch_entry
from .rows import column_at, value_at

_BLOCK = 256
# Columns that are gathered together, so that the lines being written stay in cache.
_TILE, _ROWS_AHEAD = 64, 2


@simd_inlined
def dot_with_row(matrix: Array, row: int, v: Vector, size: int) -> float:
    """Over the first `size` entries, and in double precision."""
    total = 0.0
    for i in range(size):
        total += matrix[row, i] * v[i]
    return total


@simd_inlined
def add_row(scale: float, matrix: Array, row: int, out: Vector, size: int) -> None:
    for i in range(size):
        out[i] += scale * matrix[row, i]


@simd_kernel
def row_dots(matrix: Array, v: Vector, out: Vector) -> None:
    """out <- the first rows of the matrix times v."""
    for k in range(out.size):
        out[k] = dot_with_row(matrix, k, v, v.size)


@simd_kernel
def add_rows(scales: Vector, matrix: Array, out: Vector) -> None:
    for k in range(scales.size):
        if scales[k] != 0.0:
            add_row(scales[k], matrix, k, out, out.size)


@simd_kernel
def times_some(starts: Array, values: Any, used: Array, v: Vector, out: Vector) -> None:
    """out <- A v, for a v that is zero but for the `used` entries."""
    for i in range(out.size):
        total = 0.0
        for j in used:
            total += value_at(values, starts[i] + np.uint64(j)) * v[j]
        out[i] = total


@kernel
def gather_columns(starts: Array, values: Array, chosen: Array, first: int, out: Array) -> None:
    """out[k, first + i] <- A[i, chosen[k]]."""
    for tile in range(0, chosen.size, _TILE):
        for i in range(starts.size - 1):
            ahead = starts[min(i + _ROWS_AHEAD, starts.size - 2)]
            for k in range(tile, min(tile + _TILE, chosen.size)):
                prefetch_entry(values, ahead + np.uint64(chosen[k]))
                out[k, first + i] = values[starts[i] + np.uint64(chosen[k])]


@inlined
def _next_row(starts: Array, weights: Vector, row: int) -> tuple[int, Any, float]:
    """From this row on, the first with a weight: the row after it, its start, and that weight.

    Four rows at a time share the loads and stores of a vector. Missing ones get no weight.
    """
    while row < weights.size and weights[row] == 0.0:
        row += 1
    if row < weights.size:
        return row + 1, starts[row], weights[row]
    return row, starts[0], 0.0


@inlined
def _four_values(values: Any, p: Any, q: Any, r: Any, s: Any, j: Any) -> tuple[float, ...]:
    w, x = value_at(values, p + j), value_at(values, q + j)
    return w, x, value_at(values, r + j), value_at(values, s + j)


@simd_kernel
def add_transposed_times(starts: Array, columns: Any, values: Any, u: Vector, out: Vector) -> None:
    """As `rows.add_transposed_times`."""
    row = 0
    while row < u.size:
        row, p, a = _next_row(starts, u, row)
        row, q, b = _next_row(starts, u, row)
        row, r, c = _next_row(starts, u, row)
        row, s, d = _next_row(starts, u, row)
        for j in range(np.uint64(out.size)):
            w, x, y, z = _four_values(values, p, q, r, s, j)
            out[j] += a * w + b * x + c * y + d * z


@simd_kernel
def add_gram_times(
    starts: Array, columns: Any, values: Any, weights: Vector, v: Vector, out: Vector
) -> None:
    """As `rows.add_gram_times`. If v has one entry more, that is for a column of ones."""
    row = 0
    while row < weights.size:
        width = starts[1] - starts[0]
        is_bordered = np.uint64(v.size) > width
        row, p, a = _next_row(starts, weights, row)
        row, q, b = _next_row(starts, weights, row)
        row, r, c = _next_row(starts, weights, row)
        row, s, d = _next_row(starts, weights, row)
        first = second = third = fourth = v[-1] if is_bordered else 0.0
        for j in range(width):
            w, x, y, z = _four_values(values, p, q, r, s, j)
            first, second = first + w * v[j], second + x * v[j]
            third, fourth = third + y * v[j], fourth + z * v[j]
        a, b, c, d = a * first, b * second, c * third, d * fourth
        for j in range(width):
            w, x, y, z = _four_values(values, p, q, r, s, j)
            out[j] += a * w + b * x + c * y + d * z
        if is_bordered:
            out[-1] += a + b + c + d


@simd_kernel
def add_column_sizes(starts: Array, columns: Any, values: Any, counts: Vector, out: Array) -> None:
    """As `rows.add_column_sizes`, with `out` transposed."""
    row, nonzeros, squares = 0, out[0], out[1]
    while row < counts.size:
        row, p, a = _next_row(starts, counts, row)
        row, q, b = _next_row(starts, counts, row)
        row, r, c = _next_row(starts, counts, row)
        row, s, d = _next_row(starts, counts, row)
        for j in range(np.uint64(squares.size)):
            w, x, y, z = _four_values(values, p, q, r, s, j)
            nonzeros[j] += (
                (a if w else 0.0) + (b if x else 0.0) + (c if y else 0.0) + (d if z else 0.0)
            )
            squares[j] += a * w * w + b * x * x + c * y * y + d * z * z


@simd_kernel
def quantize(
    starts: Array,
    columns: Any,
    values: Array,
    levels: Array,
    shift: Vector,
    scales: Vector,
    squares: Vector,
) -> None:
    """levels <- (A + shift) scales, as bytes. Add up the squares of what that loses."""
    for i in range(starts.size - 1):
        start = starts[i]
        for j in range(starts[i + 1] - start):
            exact = (values[start + j] + shift[j]) * scales[j]
            level = np.rint(min(max(exact, -127.0), 127.0))
            levels[i, j] = np.int32(level)
            squares[j] += (exact - level) * (exact - level)


@simd_kernel
def add_byte_rows(starts: Array, levels: Array, u: Array, out: Array) -> None:
    """out <- out + A^T u in single precision, four rows at a time."""
    fours = u.size - u.size % 4
    for i in range(0, fours, 4):
        p, q, r, s = starts[i], starts[i + 1], starts[i + 2], starts[i + 3]
        a, b, c, d = u[i], u[i + 1], u[i + 2], u[i + 3]
        for j in range(np.uint64(out.size)):
            first = a * np.float32(levels[p + j]) + b * np.float32(levels[q + j])
            out[j] += first + c * np.float32(levels[r + j]) + d * np.float32(levels[s + j])
    for i in range(fours, u.size):
        for j in range(np.uint64(out.size)):
            out[j] += u[i] * np.float32(levels[starts[i] + j])


@simd_kernel
def widen(sums: Array, units: Vector, errors: Vector, size: float, out: Vector) -> None:
    for j in range(out.size):
        out[j] = size * (sums[j] * units[j] + (errors[j] if sums[j] > 0 else -errors[j]))


@simd_inlined
def _four_dots(rows: Array, first: int, v: Vector, size: int) -> tuple[float, float, float, float]:
    a = b = c = d = 0.0
    for k in range(size):
        a += rows[first, k] * v[k]
        b += rows[first + 1, k] * v[k]
        c += rows[first + 2, k] * v[k]
        d += rows[first + 3, k] * v[k]
    return a, b, c, d


@simd_inlined
def _add_gram_tile(block: Array, top: int, left: int, size: int, out: Array) -> None:
    """Sixteen dot products at once, which load each row once."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = 0.0
    for k in range(size):
        a, b, c, d = block[top, k], block[top + 1, k], block[top + 2, k], block[top + 3, k]
        w, x, y, z = block[left, k], block[left + 1, k], block[left + 2, k], block[left + 3, k]
        a0, a1, a2, a3 = a0 + a * w, a1 + a * x, a2 + a * y, a3 + a * z
        b0, b1, b2, b3 = b0 + b * w, b1 + b * x, b2 + b * y, b3 + b * z
        c0, c1, c2, c3 = c0 + c * w, c1 + c * x, c2 + c * y, c3 + c * z
        d0, d1, d2, d3 = d0 + d * w, d1 + d * x, d2 + d * y, d3 + d * z
    sums = a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, d0, d1, d2, d3
    for i in range(top, min(top + 4, len(out))):
        for j in range(left, min(left + 4, i + 1)):
            out[i, j] += sums[4 * (i - top) + j - left]


@inlined
def _transpose_rows(
    starts: Array, columns: Any, values: Any, weights: Vector, row: int, block: Array
) -> tuple[int, int]:
    """Write the next rows, times their weights' roots, as columns. Returns how far both got."""
    size = np.uint64(0)
    while row < weights.size and size < _BLOCK:
        row, p, a = _next_row(starts, weights, row)
        if columns is None:
            row, q, b = _next_row(starts, weights, row)
            row, r, c = _next_row(starts, weights, row)
            row, s, d = _next_row(starts, weights, row)
            a, b, c, d = np.sqrt(a), np.sqrt(b), np.sqrt(c), np.sqrt(d)
            for j in range(starts[1] - starts[0]):
                w, x, y, z = _four_values(values, p, q, r, s, j)
                block[j, size], block[j, size + ONE] = a * w, b * x
                block[j, size + TWO], block[j, size + THREE] = c * y, d * z
            size += FOUR
        elif a != 0.0:
            root = np.sqrt(a)
            for k in range(p, starts[row]):
                block[column_at(columns, p, k), size] = root * value_at(values, k)
            size += ONE
    return row, int(size)


@simd_kernel
def add_half_gram(starts: Array, columns: Any, values: Any, weights: Vector, out: Array) -> None:
    """Add the lower triangle of A^T diag(weights) A, by dense blocks, even if A is sparse."""
    width, row = len(out), 0
    block = np.zeros((width + 3, _BLOCK + 8))  # the padding keeps the rows from sharing cache sets
    while row < weights.size:
        row, size = _transpose_rows(starts, columns, values, weights, row, block)
        for top in range(0, width, 4):
            for left in range(0, top + 1, 4):
                _add_gram_tile(block, top, left, size, out)
        if columns is not None:
            block.fill(0.0)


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


@simd_inlined
def solve_with_lower(factor: Array, order: int, v: Vector) -> None:
    """v <- (L L^T)^-1 v, for the leading block of this order."""
    for j in range(order):
        v[j] = (v[j] - dot_with_row(factor, j, v, j)) / factor[j, j]
    for j in range(order - 1, -1, -1):
        v[j] /= factor[j, j]
        add_row(-v[j], factor, j, v, j)
