"""Passes over the rows of a data matrix.

Row i holds the entries `starts[i]:starts[i + 1]`. `columns` is None for a dense matrix, and
`values` is None when every entry is 1. Numba compiles the unused branches away, so one kernel
serves every form. Indices are unsigned, which spares the wrap-around checks.
"""

from typing import Any

import numpy as np

from .jit import (
    FOUR,
    ONE,
    THREE,
    TINY,
    TWO,
    Array,
    Vector,
    fused_inlined,
    fused_kernel,
    inlined,
    kernel,
    simd_inlined,
    simd_kernel,
)
from .prefetch import prefetch_entries, prefetch_row
from .stack import stack_indices

_BATCH, _ROWS_AHEAD = 1024, 6
_LISTED = _BATCH + _ROWS_AHEAD
# A smaller change of a slope could be mostly rounding error.
_GROWN = 1.05


@inlined
def column_at(columns: Array | None, start: Any, entry: Any) -> Any:
    if columns is None:
        return entry - start
    return np.uint64(columns[entry])


@inlined
def value_at(values: Array | None, entry: Any) -> Any:
    if values is None:
        return 1.0
    return np.float64(values[entry])


@simd_inlined
def _dense_dot(values: Any, start: Any, end: Any, v: Vector) -> float:
    total = 0.0
    for j in range(end - start):
        total += value_at(values, start + j) * v[j]
    return total


@fused_inlined
def row_dot(columns: Array | None, values: Any, start: Any, end: Any, v: Vector) -> float:
    if columns is None:
        return _dense_dot(values, start, end, v)
    # Four chains hide the latency of the additions. Vectorized gathers would be slower.
    a = b = c = d = 0.0
    k = start
    while k + FOUR <= end:
        a += value_at(values, k) * v[columns[k]]
        b += value_at(values, k + ONE) * v[columns[k + ONE]]
        c += value_at(values, k + TWO) * v[columns[k + TWO]]
        d += value_at(values, k + THREE) * v[columns[k + THREE]]
        k += FOUR
    while k < end:
        a += value_at(values, k) * v[columns[k]]
        k += ONE
    return (a + b) + (c + d)


@simd_inlined
def row_add(
    columns: Array | None, values: Array | None, start: Any, end: Any, scale: float, out: Vector
) -> None:
    for k in range(start, end):
        out[column_at(columns, start, k)] += scale * value_at(values, k)


@simd_kernel
def times(starts: Array, columns: Any, values: Any, v: Vector, out: Vector) -> None:
    """out <- A v."""
    for i in range(out.size):
        prefetch_entries(columns, starts[i], starts[i + 1], v)
        out[i] = row_dot(columns, values, starts[i], starts[i + 1], v)


@inlined
def _list_nonzeros(weights: Vector, first: int, listed: Any) -> int:
    """List the next rows that have a weight, padded for those who look ahead.

    Skipping rows by a branch would be mispredicted, and each miss would wait for memory.
    """
    count = 0
    for i in range(first, min(first + _BATCH, weights.size)):
        listed[count] = i
        count += weights[i] != 0.0
    for spare in range(count, count + _ROWS_AHEAD):
        listed[spare] = first
    return count


@simd_kernel
def add_transposed_times(starts: Array, columns: Any, values: Any, u: Vector, out: Vector) -> None:
    """out <- out + A^T u."""
    listed = stack_indices(_LISTED)
    for first in range(0, u.size, _BATCH):
        for place in range(_list_nonzeros(u, first, listed)):
            i = listed[place]
            prefetch_row(columns, values, starts[listed[place + _ROWS_AHEAD]])
            prefetch_entries(columns, starts[i], starts[i + ONE], out)
            row_add(columns, values, starts[i], starts[i + ONE], u[i], out)


@simd_kernel
def add_gram_times(
    starts: Array, columns: Any, values: Any, weights: Vector, v: Vector, out: Vector
) -> None:
    """out <- out + A^T diag(weights) A v, reading each row from memory once."""
    listed = stack_indices(_LISTED)
    for first in range(0, weights.size, _BATCH):
        for place in range(_list_nonzeros(weights, first, listed)):
            i = listed[place]
            start, end = starts[i], starts[i + ONE]
            prefetch_row(columns, values, starts[listed[place + _ROWS_AHEAD]])
            prefetch_entries(columns, start, end, v)
            prefetch_entries(columns, start, end, out)
            scale = weights[i] * row_dot(columns, values, start, end, v)
            row_add(columns, values, start, end, scale, out)


@simd_kernel
def add_gram_diagonal(
    starts: Array, columns: Any, values: Any, weights: Vector, out: Vector
) -> None:
    """out <- out + diag(A^T diag(weights) A)."""
    for i in range(weights.size):
        weight, start = weights[i], starts[i]
        if weight != 0.0:
            prefetch_entries(columns, start, starts[i + 1], out)
            for k in range(start, starts[i + 1]):
                value = value_at(values, k)
                out[column_at(columns, start, k)] += weight * value * value


@fused_kernel
def add_half_gram(starts: Array, columns: Array, values: Any, weights: Vector, out: Array) -> None:
    """Add to `out` each pair of a row's entries once, at (j, k) or at (k, j)."""
    for i in range(weights.size):
        if weights[i] != 0.0:
            start, end = starts[i], starts[i + 1]
            # Four entries at a time: loops this short spend most of their time on their exits.
            while start + FOUR <= end:
                p, q = columns[start], columns[start + ONE]
                r, s = columns[start + TWO], columns[start + THREE]
                w, x = value_at(values, start), value_at(values, start + ONE)
                y, z = value_at(values, start + TWO), value_at(values, start + THREE)
                a, b, c, d = weights[i] * w, weights[i] * x, weights[i] * y, weights[i] * z
                out[p, p] += a * w
                out[p, q] += a * x
                out[q, q] += b * x
                out[p, r] += a * y
                out[q, r] += b * y
                out[r, r] += c * y
                for k in range(start + THREE, end):
                    j, value = columns[k], value_at(values, k)
                    out[p, j] += a * value
                    out[q, j] += b * value
                    out[r, j] += c * value
                    out[s, j] += d * value
                start += FOUR
            for first in range(start, end):
                scale, p = weights[i] * value_at(values, first), columns[first]
                for k in range(first, end):
                    out[p, columns[k]] += scale * value_at(values, k)


@simd_kernel
def add_column_sizes(starts: Array, columns: Any, values: Any, counts: Vector, out: Array) -> None:
    """Add each column's count of nonzeros to out[:, 0], and its sum of squares to out[:, 1]."""
    for i in range(counts.size):
        start, count = starts[i], counts[i]
        for k in range(start, starts[i + 1]):
            j, value = column_at(columns, start, k), value_at(values, k)
            out[j, 0] += count * (value != 0.0)
            out[j, 1] += count * value * value


@kernel
def count_kept(starts: Array, columns: Array, new_index: Array, out: Array) -> None:
    """out[i] <- the number of row i's entries whose column has a new index that is not negative."""
    for i in range(out.size):
        count = 0
        for k in range(starts[i], starts[i + 1]):
            count += new_index[columns[k]] >= 0
        out[i] = count


@kernel
def copy_kept(
    starts: Array,
    columns: Array,
    values: Any,
    new_index: Array,
    new_starts: Array,
    new_columns: Array,
    new_values: Array | None,
) -> None:
    """Copy the entries that `count_kept` counted, under their new indices."""
    for i in range(starts.size - 1):
        k, position, end = starts[i], new_starts[i], new_starts[i + 1]
        # A dropped entry is written and then overwritten: cheaper than a mispredicted branch.
        while position < end:
            j = new_index[columns[k]]
            new_columns[position] = j
            if new_values is not None:
                new_values[position] = value_at(values, k)
            position += np.uint64(j >= 0)
            k += ONE


@kernel
def copy_with_gaps(starts: Array, entries: Array, out: Array) -> None:
    """Copy each row's entries, and skip one place after them."""
    for i in range(starts.size - 1):
        for k in range(starts[i], starts[i + 1]):
            out[k + np.uint64(i)] = entries[k]


@kernel
def expand_rows(starts: Array, columns: Array, values: Any, chosen: Array, out: Array) -> None:
    """Write the chosen rows' entries into dense rows of zeros."""
    for place in range(chosen.size):
        for k in range(starts[chosen[place]], starts[chosen[place] + 1]):
            out[place, columns[k]] = value_at(values, k)


@simd_kernel
def inspect_entries(starts: Array, columns: Array, values: Array) -> tuple[int, int, int, int]:
    """The largest index, and the counts of entries out of order, not 1 and not finite."""
    first, last = starts[0], starts[-1]
    largest, unordered, not_one, not_finite = columns[first], 0, 0, 0
    for k in range(first, last):
        not_one += values[k] != 1
        not_finite += not abs(values[k]) < np.inf
    for k in range(first + ONE, last):
        largest = max(largest, columns[k])
        unordered += columns[k] <= columns[k - ONE]
    for i in range(1, starts.size - 1):
        k = starts[i]
        if first < k < starts[i + 1]:
            unordered -= columns[k] <= columns[k - ONE]
    return largest, unordered, not_one, not_finite


@simd_kernel
def row_squares(starts: Array, values: Array, out: Vector) -> None:
    for i in range(out.size):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += np.float64(values[k]) * values[k]
        out[i] = total


@kernel
def sample_rows(
    weights: Vector, squares: Vector, threshold: float, phase: float, starts: Array, out: Vector
) -> float:
    """Keep each row with probability `weight * square / threshold`, reweighted to stay unbiased.

    The sample is systematic, so it needs no random numbers. Returns the count of kept entries.
    """
    entries = 0.0
    for i in range(out.size):
        chance = min(1.0, weights[i] * squares[i] / threshold)
        kept = np.floor(phase + chance) - np.floor(phase)  # 0 or 1, with no branch to mispredict
        phase += chance
        out[i] = kept * weights[i] / max(chance, TINY)
        entries += kept * np.float64(np.int64(starts[i + 1] - starts[i]))
    return entries


@simd_kernel
def raise_to_secants(
    old_margins: Vector, old_slopes: Vector, margins: Vector, slopes: Vector, curvatures: Vector
) -> None:
    """Where a row's slope has grown, raise its curvature to the mean along the way."""
    for i in range(curvatures.size):
        secant = (slopes[i] - old_slopes[i]) / (margins[i] - old_margins[i])
        grown = abs(slopes[i]) > _GROWN * abs(old_slopes[i])
        curvatures[i] = (
            secant if grown & (curvatures[i] < secant) & (secant < np.inf) else curvatures[i]
        )
