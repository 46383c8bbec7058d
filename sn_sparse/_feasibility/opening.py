"""A quick try at systems with room inside.

Minimizing violations approaches a polytope from outside, at its boundary, where pieces keep
changing. Aiming inside by about as much as the violations are large gets there in a few steps.
Where there is no such room progress soon slows, and the search proper takes over.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .scaling import Scaling
from .system import Intervals, System
from .violation import Violation

# What each round is asked of the Newton method. With alpha = 0, h0 is lambda.
_ROUND = {"max_iter": 2, "alpha": 0.0, "h0": 0.05}
_DEPTH = 0.45  # in root mean squares of the violations
_LEAST_GAIN, _WORTH_KEEPING = 3.0, 1e4  # in the sum of squares: of one round, and of all


class _RoughViolation(Violation):
    """Its target moves after a few steps, so accuracy is wasted on it."""

    loosest_solve, line_tolerance = 0.2, 0.2


def aim_inside(
    system: System,
    scaling: Scaling,
    start: tuple[Vector, Vector],
    tol: float,
    descend: Callable[..., Vector],
    is_dear: Callable[[], bool],
) -> tuple[Vector, Vector]:
    """The point to go on from, and its `A x`. `descend(objective, x, **settings)` runs a round,
    until `is_dear()` says that they have cost too much."""
    units = 1 / np.sqrt(scaling.rows), 1 / np.sqrt(scaling.columns)
    (x, margins), first, least = start, None, np.inf
    while True:
        rows, bounds = system.rows.excess(margins) / units[0], system.bounds.excess(x) / units[1]
        squares, count = system.total([dot(rows, rows), np.count_nonzero(rows)])
        squares, count = squares + dot(bounds, bounds), count + np.count_nonzero(bounds)
        first = squares if first is None else first
        if system.violation(x, margins) <= tol / 2:
            return x, margins
        if not squares < least / _LEAST_GAIN or is_dear():
            # A point pushed towards an inside that is not there makes a poor start.
            return (x, margins) if squares < first / _WORTH_KEEPING else start
        least, depth = squares, _DEPTH * np.sqrt(squares / count)
        inner = replace(
            system,
            rows=shrunk(system.rows, depth * units[0]),
            bounds=shrunk(system.bounds, depth * units[1]),
        )
        x = descend(_RoughViolation(inner, scaling, 2.0, (x, margins)), x, **_ROUND)
        margins = system.design.times(x)


def shrunk(intervals: Intervals, depth: Vector) -> Intervals:
    quarter = intervals.upper - intervals.lower
    quarter /= 4
    depth = np.minimum(depth, quarter, out=quarter)
    return Intervals(intervals.lower + depth, intervals.upper - depth)
