"""`L D L^T` of a sparse quasi-definite matrix, which has one in every order, without pivoting.

Row k of the strict lower triangle holds the entries `starts[k]:starts[k + 1]`. Entries that are
zero count as absent. L is built a row at a time and stored by columns.
"""

import numpy as np

from .jit import ONE, Array, Vector, fused_kernel, kernel

# A pivot's rounding error over its terms' sizes; the length from which vector instructions pay.
_ROUNDING, _LONG = 1e-15, 8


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
    parent: Array,
    factor: tuple[Array, Array, Vector, Vector],
    ends: Array,
    first: int,
    budget: float,
) -> int:
    """Compute rows of L from `first` until `budget` multiplications are spent; return the next.

    `ends` tells how far each column is filled. In exact arithmetic a pivot only moves away from
    zero, so one that rounding has moved the other way is replaced.
    """
    starts, columns, values, diagonal = matrix
    heads, rows, multipliers, pivots = factor
    n = len(diagonal)
    row, seen, path = np.zeros(n), np.full(n, -1), np.empty(n, np.int64)
    for k in range(first, n):
        if budget < 0:
            return k
        seen[k], top = k, n
        for entry in range(starts[k], starts[k + 1]):
            if values[entry] != 0:
                j, depth = np.int64(columns[entry]), 0
                row[j] = values[entry]
                while seen[j] != k:
                    seen[j], path[depth] = k, j
                    j, depth = parent[j], depth + 1
                for back in range(depth):
                    top -= 1
                    path[top] = path[depth - 1 - back]
        pivot, size = diagonal[k], 0.0
        for j in path[top:]:
            known, head, end = row[j], heads[j], ends[j]
            row[j] = 0.0
            count = end - head
            if count > _LONG and rows[end - ONE] - rows[head] == count - ONE:
                offset = np.uint64(rows[head])  # a dense stretch needs no indices
                for i in range(count):
                    row[offset + i] -= multipliers[head + i] * known
            else:
                for i in range(head, end):
                    row[rows[i]] -= multipliers[i] * known
            rows[end], multipliers[end], ends[j] = k, known / pivots[j], end + ONE
            pivot -= multipliers[end] * known
            size += abs(multipliers[end] * known)
            budget -= count
        least = max(abs(diagonal[k]), _ROUNDING * size)
        pivots[k] = max(pivot, least) if diagonal[k] > 0 else min(pivot, -least)
    return n
