"""Sparse `L D L^T` factors, with the strict lower triangle of L stored by columns."""

import numpy as np

from .jit import ONE, Array, Vector, fused_kernel, inlined, kernel

# Beside a unit diagonal, a smaller pivot is rounding error.
_LEAST_PIVOT = 4e-15


@fused_kernel
def solve_factored(indptr: Array, rows: Array, values: Vector, pivots: Vector, x: Vector) -> None:
    """Overwrite x with `inverse(L D L^T) x`, for a unit lower triangle given without its ones."""
    n = np.uint64(len(x))
    for j in range(n):
        known = x[j]
        for k in range(indptr[j], indptr[j + ONE]):
            x[rows[k]] -= values[k] * known
    for back in range(n):
        i = n - ONE - back
        total = x[i] / pivots[i]
        first, end = indptr[i], indptr[i + ONE]
        for k in range(end - first):  # nearest row last: its value has only just been stored
            at = end - ONE - k
            total -= values[at] * x[rows[at]]
        x[i] = total


@kernel
def incomplete_ldl(
    indptr: Array,
    indices: Array,
    data: Vector,
    shift: float,
    drop: float,
    room: Array,
    factor: tuple[Array, Array, Vector, Vector],
) -> tuple[bool, float]:
    """Fill `factor` with an incomplete `L D L^T` of a matrix with diagonal `1 + shift`.

    Column j keeps at most its `room[j]` largest entries, and none below `drop`. Returns whether
    every pivot was safely positive, and the number of multiplications.
    """
    starts, rows, values, pivots = factor
    n = len(pivots)
    column = np.zeros(n)
    present = np.full(n, -1, np.int64)
    found = np.empty(n, np.int64)
    # Each finished column waits in the list of the next row in which it has an entry.
    waiting = np.full(n, -1, np.int64)
    link = np.empty(n, np.int64)
    cursor = np.empty(n, np.int64)
    top, work = 0, 0.0
    starts[0] = 0
    for j in range(n):
        count, pivot = 0, 1.0 + shift
        for k in range(indptr[j], indptr[j + 1]):
            i = np.int64(indices[k])
            if i > j:
                column[i], present[i], found[count] = data[k], j, i
                count += 1
        c = waiting[j]
        while c >= 0:
            following, at, end = link[c], cursor[c], np.int64(starts[c + 1])
            multiplier = values[at] * pivots[c]
            pivot -= multiplier * values[at]
            work += end - at
            for k in range(at + 1, end):
                i = np.int64(rows[k])
                if present[i] != j:
                    column[i], present[i], found[count] = 0.0, j, i
                    count += 1
                column[i] -= multiplier * values[k]
            if at + 1 < end:
                cursor[c], link[c], waiting[rows[at + 1]] = at + 1, waiting[rows[at + 1]], c
            c = following
        if not pivot > _LEAST_PIVOT:
            return False, work
        pivots[j] = pivot
        kept = _select(column, found, count, drop * pivot, room[j])
        for k in range(kept):
            rows[top + k], values[top + k] = found[k], column[found[k]] / pivot
        if kept:
            cursor[j], link[j], waiting[found[0]] = top, waiting[found[0]], j
        top += kept
        starts[j + 1] = top
    return True, work


@inlined
def _select(column: Vector, found: Array, count: int, smallest: float, room: int) -> int:
    """Move the rows to keep to the front of `found`, in rising order; return how many."""
    kept = 0
    for k in range(count):
        if abs(column[found[k]]) > smallest:
            found[kept] = found[k]
            kept += 1
    if kept > room:
        _sort(found, kept, column, True)
        kept = room
    _sort(found, kept, column, False)
    return kept


@inlined
def _sort(found: Array, count: int, column: Vector, by_size: bool) -> None:
    """Shell's sort: as quick as any on short lists, and far quicker to compile than NumPy's."""
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            row, at = found[k], k
            while at >= gap and (
                abs(column[found[at - gap]]) < abs(column[row])
                if by_size
                else found[at - gap] > row
            ):
                found[at] = found[at - gap]
                at -= gap
            found[at] = row
        gap //= 3
