"""One level of a multigrid hierarchy: its set-up, and the two halves of its cycle.

A level's matrix is split into strict triangles, each row divided by its diagonal entry. The
forward sweep starts from zero, so it and its residual together read the matrix only once.
"""

import numpy as np

from .jit import ONE, Array, Vector, fused_kernel, kernel

Rows = tuple[Array, Array, Vector]  # CSR: uint64 starts, uint32 columns, values
# Gauss-Seidel alone solves a row whose diagonal is this many times the rest. A pull counts as its
# row's largest from the second share of that on, so that rounding breaks no ties.
_DOMINANT, _NEARLY = 4, 0.9


@fused_kernel
def descend(
    lower: Rows, upper: Rows, diagonal: Vector, interpolation: Rows, b: Vector, coarse: Vector
) -> Vector:
    """Return x after a forward Gauss-Seidel sweep, and add its restricted residual to `coarse`."""
    x = np.empty(len(b))
    starts, columns, values = lower
    for i in range(np.uint64(len(b))):
        total = b[i] / diagonal[i]
        for k in range(starts[i], starts[i + ONE]):
            total -= values[k] * x[columns[k]]
        x[i] = total
    starts, columns, values = upper
    p_starts, p_columns, p_values = interpolation
    for i in range(np.uint64(len(b))):
        residual = 0.0
        for k in range(starts[i], starts[i + ONE]):
            residual -= values[k] * x[columns[k]]
        residual *= diagonal[i]
        for k in range(p_starts[i], p_starts[i + ONE]):
            coarse[p_columns[k]] += p_values[k] * residual
    return x


@fused_kernel
def ascend(
    lower: Rows,
    upper: Rows,
    diagonal: Vector,
    interpolation: Rows,
    b: Vector,
    coarse: Vector,
    x: Vector,
) -> None:
    """Add the interpolated `coarse` to x, then make a backward Gauss-Seidel sweep."""
    n = np.uint64(len(b))
    starts, columns, values = interpolation
    for i in range(n):
        total = x[i]
        for k in range(starts[i], starts[i + ONE]):
            total += values[k] * coarse[columns[k]]
        x[i] = total
    starts, columns, values = lower
    u_starts, u_columns, u_values = upper
    for back in range(n):
        row = n - ONE - back
        total = b[row] / diagonal[row]
        for k in range(starts[row], starts[row + ONE]):
            total -= values[k] * x[columns[k]]
        first, end = u_starts[row], u_starts[row + ONE]
        for k in range(end - first):  # nearest column last: its value has only just been stored
            total -= u_values[end - ONE - k] * x[u_columns[end - ONE - k]]
        x[row] = total


@kernel
def split(matrix: Rows, diagonal: Vector, lower: Rows, upper: Rows) -> None:
    """Fill the strict triangles, without their zeros, each row divided by `diagonal`."""
    indptr, indices, data = matrix
    starts, columns, values = lower
    u_starts, u_columns, u_values = upper
    starts[0] = u_starts[0] = top = u_top = np.uint64(0)
    for i in range(np.uint64(len(diagonal))):
        inverse = 1 / diagonal[i]
        for k in range(indptr[i], indptr[i + ONE]):
            j, value = indices[k], data[k] * inverse
            if j < i and value != 0:
                columns[top], values[top] = j, value
                top += ONE
            elif j > i and value != 0:
                u_columns[u_top], u_values[u_top] = j, value
                u_top += ONE
        starts[i + ONE], u_starts[i + ONE] = top, u_top


@kernel
def strong_jacobi(matrix: Rows, diagonal: Vector, strength: float, out: Rows) -> None:
    """Fill `out` with a damped Jacobi step, `I - omega inverse(D) A`, on A's strong couplings.

    A coupling is strong if its pull, `-a_ij`, is its row's largest or at least `strength` times
    the geometric mean of the two rows' largest. Weak ones join the diagonal, so that constants
    stay in the null space. With `strength=0` all are kept. A row that Gauss-Seidel solves well
    by itself keeps none.
    """
    indptr, indices, data = matrix
    n = np.uint64(len(diagonal))
    root = np.zeros(len(diagonal))
    for i in range(n):
        pull = total = 0.0
        for k in range(indptr[i], indptr[i + ONE]):
            if indices[k] != i:
                pull = max(pull, -data[k] if strength else abs(data[k]))
                total += abs(data[k])
        if _DOMINANT * total > diagonal[i]:
            root[i] = np.sqrt(pull)
    starts, columns, values = out
    starts[0] = top = np.uint64(0)
    for i in range(n):
        first, center, total = top, diagonal[i], 0.0
        for k in range(indptr[i], indptr[i + ONE]):
            j = indices[k]
            if j == i or root[i] == 0 or data[k] == 0:
                continue
            if strength and -data[k] < root[i] * min(strength * root[j], _NEARLY * root[i]):
                center += data[k]
            else:
                columns[top], values[top] = j, data[k]
                total += abs(data[k])
                top += ONE
        if top > first:
            center = max(center, total) if strength else center
            step = 4 / 3 / (center + total)  # Gershgorin's bound stands in for an eigenvalue
            for k in range(first, top):
                values[k] *= -step
            columns[top], values[top] = i, 1 - step * center
            top += ONE
        starts[i + ONE] = top
