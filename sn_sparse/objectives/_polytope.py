"""The paper's polytope feasibility objective."""

from typing import Any

import numpy as np

from .._core.checks import as_number, as_vector
from .._core.design_input import as_design
from .._kernels.jit import Vector, simd_kernel
from ._linear import LinearModel
from ._loss import Loss


@simd_kernel
def _fill(z: Vector, bounds: Vector, p: float, slopes: Vector, curvatures: Vector) -> float:
    total = 0.0
    for i in range(z.size):
        excess = 0.0 if z[i] <= bounds[i] else z[i] - bounds[i]
        power = 0.0 if excess == 0 else 1.0 if p == 2 else excess if p == 3 else excess ** (p - 2)
        total += power * excess * excess
        slopes[i] = p * power * excess
        curvatures[i] = p * (p - 1) * power
    return total


class ExcessLoss(Loss):
    line_tolerance = 1e-3

    def __init__(self, bounds: Vector, p: float) -> None:
        super().__init__(bounds, np.ones(bounds.size))
        self._p = p

    def fill(
        self, z: Vector, targets: Vector, weights: Vector, slopes: Vector, curvatures: Vector
    ) -> float:
        return _fill(z, targets, self._p, slopes, curvatures)


class PolytopeFeasibility(LinearModel):
    """`sum_i max(0, <a_i, x> - b_i)^p` for p >= 2. A is dense, sparse or an operator."""

    def __init__(self, A: Any, b: Any, p: float = 2) -> None:
        design = as_design(A, "A")
        loss = ExcessLoss(as_vector(b, "b", design.shape[0]), as_number(p, "p", at_least=2))
        super().__init__(design, loss, np.zeros(design.shape[1]))
