"""The paper's polytope feasibility objective."""

from typing import Any

import numpy as np

from .._inputs.checks import as_number, as_vector
from .._kernels.jit import Vector
from .._operators.design_input import as_design
from ._interval import IntervalLoss
from ._linear import RowModel
from ._loss import PIECEWISE_TOLERANCE, WeightedLoss


class ExcessLoss(WeightedLoss):
    """The violations of constraints. Their least sum is usually zero, which no gap can prove."""

    line_tolerance = PIECEWISE_TOLERANCE

    def __init__(self, lower: Vector, upper: Vector, weights: Vector, p: float) -> None:
        loss = IntervalLoss()
        loss._p, loss._has_gap, loss._line_tolerance = p, False, self.line_tolerance
        super().__init__(loss, np.column_stack([lower, upper]), weights)


class PolytopeFeasibility(RowModel):
    """`sum_i max(0, <a_i, x> - b_i)^p` for p >= 2. A is dense, sparse or an operator."""

    def __init__(self, A: Any, b: Any, p: float = 2) -> None:
        design = as_design(A, "A")
        height, width = design.shape
        upper, p = as_vector(b, "b", height), as_number(p, "p", at_least=2)
        loss = ExcessLoss(np.full(height, -np.inf), upper, np.ones(height), p)
        super().__init__(design, loss, np.zeros(width))
