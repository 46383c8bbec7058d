"""Systems known only by their products, each of which may be dear."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._newton.point import Point
from .._newton.stopping import StoppingRule
from .._operators.design import Design
from .._operators.design_input import as_design
from .._steps.limited_memory import LimitedMemory
from ..penalties import Box
from .opening import shrunk
from .scaling import unit_scaling
from .system import Intervals, System
from .violation import Violation, ViolationEvaluation

# A round aims this far inside, in root mean squares of the violations. It ends once their squares
# have fallen by the first factor, or after so many iterations, and has failed short of the second.
_DEPTH, _AIM, _LEAST_GAIN, _ITERATIONS = 0.1, 100.0, 1.5, 4
_MOST_FAILURES = 2
# With only this share of the rows violated, as after a few have changed, a round takes all its
# iterations, and aims less deep so as to disturb fewer of the others.
_FEW, _LOCAL_DEPTH = 0.02, 0.03
# The most entries of a matrix that is formed from products: 240 MB.
_MOST_ENTRIES = 3e7


class _Round(StoppingRule):
    """Follows the violations of the true rows, from margins that cost no product."""

    def __init__(self, system: System, tol: float, aim: float) -> None:
        self._system, self._tol, self._aim = system, tol, aim
        self.latest: tuple[Vector, Vector] | None = None

    def is_met(self, point: Point) -> str | None:
        assert isinstance(point.smooth, ViolationEvaluation)
        self.latest = point.x, point.smooth.rows.margins
        excess = self._system.rows.excess(self.latest[1])
        done = dot(excess, excess) < self._aim or self._system.violation(*self.latest) <= self._tol
        return "the round is over" if done else None


def approach(system: System, x: Vector, tol: float, descend: Callable[..., Vector]) -> Vector:
    """Quasi-Newton rounds within the bounds, which spend no products on finding scales."""
    height, width = system.design.shape
    everywhere = Intervals(*np.outer([-np.inf, np.inf], np.ones(width)))
    scaling, memory = unit_scaling(system), LimitedMemory(np.ones(width))
    box = Box(*system.bounds) if np.isfinite(system.bounds).any() else None
    x = np.clip(x, *system.bounds)
    margins = system.design.times(x) if x.any() else np.zeros(height)
    failures, before = 0, math.inf
    while system.violation(x, margins) > tol / 2:
        excess = system.rows.excess(margins)
        squares = dot(excess, excess)
        failures += not squares < before / _LEAST_GAIN
        if failures >= _MOST_FAILURES:
            break
        count = np.count_nonzero(excess)
        share, aim = (_LOCAL_DEPTH, 0.0) if count < _FEW * height else (_DEPTH, squares / _AIM)
        depth = share * _DEPTH**failures * math.sqrt(squares / count)
        inner = replace(system, rows=shrunk(system.rows, np.full(height, depth)), bounds=everywhere)
        rule, before = _Round(system, tol / 2, aim), squares
        options = {"psi": box, "stopping_rule": rule, "memory": memory, "max_iter": _ITERATIONS}
        x = descend(Violation(inner, scaling, 2.0, (x, margins)), x, **options)
        is_known = rule.latest is not None and np.array_equal(rule.latest[0], x)
        margins = rule.latest[1] if rule.latest and is_known else system.design.times(x)
    return x


def forming_cost(design: Design) -> float:
    """The products that its matrix would take; infinite if that is too large to hold."""
    return min(design.shape) if math.prod(design.shape) <= _MOST_ENTRIES else math.inf


def formed(design: Design, check_time: Callable[[], None]) -> Design | None:
    """The same matrix with its entries, unless some are not finite."""
    height, width = design.shape
    product, size = (design.times, width) if width <= height else (design.transposed_times, height)
    lines = np.empty((size, max(height, width)))
    for k in range(size):
        check_time()
        lines[k] = product(np.eye(1, size, k)[0])
    if not np.isfinite(lines).all():
        return None
    matrix = lines.T if width <= height else lines
    return as_design(
        sp.csr_matrix(matrix) if np.count_nonzero(matrix) < matrix.size / 2 else matrix, "A"
    )
