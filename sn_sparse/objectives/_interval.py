"""A power of each margin's distance from an interval, whose ends may be infinite."""

from typing import Any

from .._kernels.jit import Array, Vector, kernel, simd_kernel
from ._loss import CompiledLoss


@simd_kernel
def _fill(
    p: float, z: Vector, ends: Array, weights: Vector, slopes: Vector, curvatures: Vector
) -> float:
    total = 0.0
    if p == 2:  # apart, since a loop without powers is vectorized
        for i in range(z.size):
            excess = z[i] - min(max(z[i], ends[i, 0]), ends[i, 1])
            # An equality curves also where it holds.
            curvatures[i] = 2 * weights[i] * ((excess != 0) | (ends[i, 0] == ends[i, 1]))
            slopes[i] = 2 * weights[i] * excess
            total += weights[i] * excess * excess
        return total
    for i in range(z.size):
        excess = z[i] - min(max(z[i], ends[i, 0]), ends[i, 1])
        power = weights[i] * (abs(excess) if p == 3 or excess == 0 else abs(excess) ** (p - 2))
        curvatures[i], slopes[i] = p * (p - 1) * power, p * power * excess
        total += power * excess * excess
    return total


@kernel
def _gap(z: Vector, ends: Array, weights: Vector, slopes: Vector, shift: Vector) -> float:
    """For p = 2, whose conjugate is `u^2 / (4 weight)` plus u times the end on u's side."""
    total = 0.0
    for i in range(z.size):
        if shift[i] != 0.0:
            u, nearest = slopes[i] + shift[i], min(max(z[i], ends[i, 0]), ends[i, 1])
            end = ends[i, 1] if u > 0 else ends[i, 0] if u < 0 else nearest
            total += u * (end - nearest) + shift[i] * (shift[i] / (4 * weights[i]))
    return total


class IntervalLoss(CompiledLoss):
    """Its targets have two columns, for the lower and the upper ends."""

    _p, _typical_curvature = 2.0, 2.0

    def _fill(self, *arrays: Array) -> float:  # type: ignore[override]
        return _fill(self._p, *arrays)

    def _fenchel_gap(self, z: Vector, y: Array, weights: Vector, at: Any, shift: Vector) -> float:
        return _gap(z, y, weights, at[1], shift)

    def _dual_form(self, y: Array, weights: Vector) -> tuple[bool, Vector, Any, Any] | None:
        return (False, weights, y[:, 0], y[:, 1]) if self._p == 2 else None
