"""Vector arithmetic that wakes no BLAS threads, whose spinning would slow our own."""

import numpy as np

from .jit import Array, Vector, kernel, simd_kernel


@simd_kernel
def dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@simd_kernel
def weighted_dot(left: Vector, weights: Vector, right: Vector) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * weights[i] * right[i]
    return total


@simd_kernel
def combine(a: float, x: Vector, b: float, y: Vector) -> None:
    """y <- a x + b y."""
    for i in range(x.size):
        y[i] = a * x[i] + b * y[i]


@simd_kernel
def add_product(a: float, weights: Vector, x: Vector, y: Vector) -> None:
    """y <- y + a weights x."""
    for i in range(x.size):
        y[i] += a * weights[i] * x[i]


@simd_kernel
def invert_geometric_mean(lam: float, metric: Vector, x: Vector, y: Vector, out: Vector) -> None:
    """out <- ((lam metric + x) (lam metric + y))^(-1/2)."""
    for i in range(out.size):
        out[i] = 1.0 / (np.sqrt(lam * metric[i] + x[i]) * np.sqrt(lam * metric[i] + y[i]))


@kernel
def shuffle(order: Array, seed: int) -> int:
    """Returns the next seed."""
    for last in range(order.size - 1, 0, -1):
        seed = (seed * 1664525 + 1013904223) & 0xFFFFFFFF
        other = (seed * (last + 1)) >> 32
        order[last], order[other] = order[other], order[last]
    return seed


def padded(v: Vector, chosen: Array, size: int) -> Vector:
    """A vector of zeros with v in the chosen places."""
    out = np.zeros(size)
    out[chosen] = v
    return out
