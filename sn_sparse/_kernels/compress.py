"""Rewriting a sparse matrix with its single-entry columns merged, one new column for each row."""

import numpy as np

from .jit import Array, Vector, kernel
from .rows import value_at


@kernel
def add_column_counts(starts: Array, columns: Array, out: Array) -> None:
    for k in range(starts[0], starts[-1]):
        out[columns[k]] += 1


@kernel
def renumber(starts: Array, columns: Array, new_index: Array, out: Array) -> None:
    for k in range(starts[0], starts[-1]):
        out[k] = new_index[columns[k]]


@kernel
def copy_merged(
    starts: Array,
    columns: Array,
    values: Array | None,
    new_index: Array,
    first_merged: int,
    new_starts: Array,
    new_columns: Array,
    new_values: Vector,
    coefficients: Vector,
    singles: Array,
) -> None:
    """Copy rows under their new indices. Entries whose new index is negative become one entry,
    their norm, in column `first_merged + row`; `new_index` and `coefficients` record the way back.
    `singles` is scratch space as long as the longest row.
    """
    position = np.uint64(new_starts[0])
    for i in range(starts.size - 1):
        count = np.uint64(0)
        last = new_starts[i + 1] - np.uint64(1)
        for k in range(starts[i], starts[i + 1]):
            j = new_index[columns[k]]
            # Writing to both places is cheaper than a mispredicted branch.
            new_columns[min(position, last)], new_values[min(position, last)] = (
                j,
                value_at(values, k),
            )
            singles[count] = k
            position += np.uint64(j >= 0)
            count += np.uint64(j < 0)
        square = 0.0
        for single in range(count):
            square += value_at(values, singles[single]) ** 2
        norm = np.sqrt(square)
        for single in range(count):
            k = singles[single]
            new_index[columns[k]] = first_merged + i
            coefficients[columns[k]] = value_at(values, k) / norm if norm > 0 else 0.0
        new_columns[last], new_values[last] = first_merged + i, norm
        position += np.uint64(1)
