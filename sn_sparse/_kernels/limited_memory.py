"""The two-loop recursion of L-BFGS, on pairs held in single precision and summed in double."""

from .jit import Array, Vector, simd_kernel


@simd_kernel
def _dot(row: Array, v: Vector) -> float:
    total = 0.0
    for j in range(v.size):
        total += row[j] * v[j]
    return total


@simd_kernel
def _add(scale: float, row: Array, mask: Array | None, out: Vector) -> None:
    for j in range(out.size):
        out[j] += scale * (row[j] if mask is None else row[j] * mask[j])


@simd_kernel
def two_loop(
    steps: Array,
    changes: Array,
    curvatures: Vector,
    order: Array,
    mask: Array | None,
    first: Vector,
    scratch: Vector,
    v: Vector,
) -> None:
    """Overwrite v, which is zero outside the mask, with the inverse Hessian times v.

    `order` lists the pairs from the oldest, and `first` is the diagonal that they update.
    """
    for position in range(order.size - 1, -1, -1):
        k = order[position]
        scratch[k] = _dot(steps[k], v) / curvatures[k]
        _add(-scratch[k], changes[k], mask, v)
    for j in range(v.size):
        v[j] *= first[j]
    for k in order:
        _add(scratch[k] - _dot(changes[k], v) / curvatures[k], steps[k], mask, v)
