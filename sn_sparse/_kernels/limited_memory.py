"""Passes over the pairs of L-BFGS, which are held in single precision and summed in double."""

from .jit import Array, Vector, simd_inlined, simd_kernel


@simd_inlined
def _dot(row: Array, v: Vector) -> float:
    total = 0.0
    for j in range(v.size):
        total += row[j] * v[j]
    return total


@simd_inlined
def _add(scale: float, row: Array, out: Vector) -> None:
    for j in range(out.size):
        out[j] += scale * row[j]


@simd_kernel
def row_dots(rows: Array, v: Vector, out: Vector) -> None:
    for k in range(out.size):
        out[k] = _dot(rows[k], v)


@simd_kernel
def add_rows(scales: Vector, rows: Array, out: Vector) -> None:
    for k in range(scales.size):
        _add(scales[k], rows[k], out)


@simd_kernel
def two_loop(
    steps: Array, changes: Array, order: Array, first: Vector, scratch: Vector, v: Vector
) -> None:
    """Overwrite v with the inverse Hessian times v, for pairs whose curvature is 1.

    `order` lists them from the oldest, and `first` is the diagonal that they update.
    """
    for position in range(order.size - 1, -1, -1):
        k = order[position]
        scratch[k] = _dot(steps[k], v)
        _add(-scratch[k], changes[k], v)
    for j in range(v.size):
        v[j] *= first[j]
    for k in order:
        _add(scratch[k] - _dot(changes[k], v), steps[k], v)
