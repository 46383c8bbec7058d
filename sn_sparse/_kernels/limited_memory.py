"""The pairs of L-BFGS are held in single precision, and summed in double."""

from .dense import add_row, dot_with_row
from .jit import Array, Vector, simd_kernel


@simd_kernel
def two_loop(
    steps: Array, changes: Array, order: Array, first: Vector, scratch: Vector, v: Vector
) -> None:
    """Overwrite v with the inverse Hessian times v, for pairs whose curvature is 1.

    `order` lists them from the oldest, and `first` is the diagonal that they update.
    """
    for position in range(order.size - 1, -1, -1):
        k = order[position]
        scratch[k] = dot_with_row(steps, k, v, v.size)
        add_row(-scratch[k], changes, k, v, v.size)
    for j in range(v.size):
        v[j] *= first[j]
    for k in order:
        add_row(scratch[k] - dot_with_row(changes, k, v, v.size), steps, k, v, v.size)
