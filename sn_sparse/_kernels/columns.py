"""Taking columns out of a matrix that is held by rows, in the form that `rows` describes."""

from typing import Any

import numpy as np

from .jit import ONE, Array, Vector, kernel, simd_kernel
from .rows import column_at, value_at


@kernel
def find_entries(
    starts: Array, columns: Array, wanted: Array, slots: Array, found: Array, counts: Array
) -> int:
    """List the wanted columns' entries, from `starts[0]`, and count them in their slots."""
    first, total = starts[0], np.uint64(0)
    for k in range(starts[0], starts[-1]):
        found[total] = k - first  # overwritten if not wanted: cheaper than a mispredicted branch
        total += np.uint64(wanted[columns[k]])
    for position in range(total):
        counts[slots[columns[first + found[position]]]] += ONE
    return int(total)


@kernel
def transpose_entries(
    starts: Array,
    columns: Array,
    values: Any,
    first_row: int,
    slots: Array,
    found: Array,
    cursors: Array,
    new_rows: Any,
    new_values: Array | None,
) -> None:
    """Copy the entries that `find_entries` listed, each to the cursor of its column's slot."""
    row = np.uint64(0)
    for offset in found:
        k = starts[0] + offset
        while k >= starts[row + ONE]:
            row += ONE
        slot = slots[columns[k]]
        position = cursors[slot]
        cursors[slot] = position + ONE
        new_rows[position] = np.uint64(first_row) + row
        if new_values is not None:
            new_values[position] = values[k]


@simd_kernel
def normalize_columns(
    spans: Array, rows: Any, values: Any, row_scales: Vector, units: Array, norms: Vector
) -> None:
    """Write each column of `diag(row_scales) A` as its norm times a vector of unit length."""
    scaled = np.empty(row_scales.size)
    for j in range(norms.size):
        start, squares = spans[j, 0], 0.0
        size = spans[j, 1] - start
        for k in range(size):
            scaled[k] = row_scales[column_at(rows, start, start + k)] * value_at(values, start + k)
        for k in range(size):
            squares += scaled[k] * scaled[k]
        norms[j] = np.sqrt(squares)
        shrink = 1.0 / norms[j] if squares > 0.0 else 0.0
        for k in range(size):
            units[start + k] = scaled[k] * shrink
