"""`L D L^T` of a sparse quasi-definite matrix, which has one in every order, without pivoting.

Row k of the strict lower triangle holds the entries `starts[k]:starts[k + 1]`. Entries that are
zero count as absent. L is built a few rows at a time and stored by columns: neighbouring rows
need much the same columns, so one vector instruction for each entry read serves them all.
"""

import numpy as np

from .jit import ONE, Array, Vector, fused_kernel, kernel
from .lanes import add_runs

_ROUNDING = 1e-13  # of a pivot, over its terms' sizes
_BLOCK = 8  # rows at a time: their entries in one column fill a cache line
_RUN, _START = np.uint64(_BLOCK), np.uint64(0)


@kernel
def elimination_tree(starts: Array, columns: Array, values: Vector) -> tuple[Array, Array]:
    """Each node's parent, and the length of its column of L."""
    n = len(starts) - 1
    parent, seen, lengths = np.full(n, -1), np.full(n, -1), np.zeros(n, np.int64)
    for k in range(n):
        seen[k] = k
        for entry in range(starts[k], starts[k + 1]):
            j = np.int64(columns[entry])
            while values[entry] != 0 and seen[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                seen[j] = k
                lengths[j] += 1
                j = parent[j]
    return parent, lengths


@fused_kernel
def factor_rows(
    matrix: tuple[Array, Array, Vector, Vector],
    floors: Vector,
    parent: Array,
    factor: tuple[Array, Array, Vector, Vector],
    ends: Array,
    first: int,
    budget: float,
) -> int:
    """Compute rows of L from `first` until `budget` multiplications are spent; return the next.

    `ends` tells how far each column is filled. In exact arithmetic a pivot has the sign of its
    diagonal entry and at least the size of its floor. One that rounding has made less is replaced.
    """
    diagonal = matrix[3]
    heads, rows, multipliers, pivots = factor
    n = len(diagonal)
    # For each column, its entries in the block's rows, and a bit for each that is present.
    block, present = np.zeros(n * _BLOCK), np.zeros(n, np.int64)
    seen, path = np.full(n, -1), np.empty(n, np.int64)
    known, sizes = np.empty(_BLOCK), np.empty(_BLOCK)
    for top_row in range(first, n, _BLOCK):
        if budget < 0:
            return top_row
        sizes[:] = 0.0
        for at in range(_load_block(matrix, parent, top_row, block, present, seen, path), n):
            j = path[at]
            for lane in range(_BLOCK):
                known[lane], block[j * _BLOCK + lane] = block[j * _BLOCK + lane], 0.0
            lanes, present[j] = present[j], 0
            if j >= top_row:
                own = j - top_row
                least = max(floors[j], _ROUNDING * sizes[own])
                pivots[j] = max(known[own], least) if diagonal[j] > 0 else min(known[own], -least)
                lanes &= ~(1 << own)
            if not lanes:
                continue
            present[parent[j]] |= lanes
            end, inverse = ends[j], 1 / pivots[j]
            for lane in range(_BLOCK):
                if lanes >> lane & 1:
                    rows[end], multipliers[end] = top_row + lane, known[lane] * inverse
                    sizes[lane] += abs(multipliers[end] * known[lane])
                    end += ONE
            ends[j] = end
            for i in range(heads[j], end):
                add_runs(_RUN, (-multipliers[i],), known, (_START,), block, rows[i] * _RUN)
            budget -= _BLOCK * float(end - heads[j])
    return n


@kernel
def _load_block(
    matrix: tuple[Array, Array, Vector, Vector],
    parent: Array,
    top_row: int,
    block: Vector,
    present: Array,
    seen: Array,
    path: Array,
) -> int:
    """Scatter a block of rows, and list the columns that they reach, children before parents, at
    the end of `path`. Returns where that list starts."""
    starts, columns, values, diagonal = matrix
    count = min(_BLOCK, len(diagonal) - top_row)
    top = len(diagonal) - count
    for lane in range(count):
        k = top_row + lane
        path[top + lane], seen[k], block[k * _BLOCK + lane] = k, top_row, diagonal[k]
    for lane in range(count):
        for entry in range(starts[top_row + lane], starts[top_row + lane + 1]):
            if values[entry] != 0:
                j, depth = np.int64(columns[entry]), 0
                block[j * _BLOCK + lane] = values[entry]
                present[j] |= 1 << lane
                while seen[j] != top_row:
                    seen[j], path[depth] = top_row, j
                    j, depth = parent[j], depth + 1
                for back in range(depth):
                    top -= 1
                    path[top] = path[depth - 1 - back]
    return top
