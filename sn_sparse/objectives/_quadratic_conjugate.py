"""The term that the conjugates of piecewise quadratic losses share."""

from .._kernels.jit import Vector, simd_kernel


@simd_kernel
def squares_over(duals: Vector, weights: Vector) -> float:
    """`sum(duals**2 / weights)`, over the rows that have a weight."""
    total = 0.0
    for i in range(duals.size):
        total += duals[i] * (duals[i] / weights[i]) if weights[i] > 0 else 0.0
    return total
