"""The paper's polytope feasibility objective."""

from typing import Any

import numpy as np

from .._inputs.checks import as_number, as_vector
from .._kernels.jit import Array, Vector, simd_kernel
from .._operators.design_input import as_design
from ._linear import LinearModel
from ._loss import Loss


@simd_kernel
def _fill(
    z: Vector, ends: Array, weights: Vector, p: float, slopes: Vector, curvatures: Vector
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


class ExcessLoss(Loss):
    """The p-th power of each margin's distance from its interval, whose ends may be infinite."""

    line_tolerance = 1e-3

    def __init__(self, lower: Vector, upper: Vector, weights: Vector, p: float) -> None:
        super().__init__(np.column_stack([lower, upper]), weights)
        self._p = p

    def fill(
        self, z: Vector, targets: Vector, weights: Vector, slopes: Vector, curvatures: Vector
    ) -> float:
        return _fill(z, targets, weights, self._p, slopes, curvatures)


class PolytopeFeasibility(LinearModel):
    """`sum_i max(0, <a_i, x> - b_i)^p` for p >= 2. A is dense, sparse or an operator."""

    def __init__(self, A: Any, b: Any, p: float = 2) -> None:
        design = as_design(A, "A")
        height, width = design.shape
        upper, p = as_vector(b, "b", height), as_number(p, "p", at_least=2)
        loss = ExcessLoss(np.full(height, -np.inf), upper, np.ones(height), p)
        super().__init__(design, loss, np.zeros(width))
