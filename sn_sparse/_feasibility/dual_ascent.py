"""The nearest point by projected conjugate gradients on the dual, from products alone.

Multipliers y give the point `x = clip(point - A^T y)`, so the bounds hold at every step. The dual's
slope is the rows' misses. A step goes to the maximum along a conjugate direction, and multipliers
that it takes across zero are put back there, at the price of a third product.
"""

import math

import numpy as np

from .._kernels.jit import Vector
from .._kernels.multipliers import misses_of, stop_at_zero
from .._kernels.vectors import dot, weighted_dot
from .system import System

_LINE_STEPS, _LINE_TOLERANCE, _GROWTH = 12, 1e-2, 10.0
# A step must realize this share of what its slope promised, or else is cut by the factor.
_SUFFICIENT, _CUT, _MOST_CUTS = 0.01, 0.25, 20


class DualAscent:
    """`weights` are the inverse squared lengths of the rows."""

    def __init__(self, system: System, point: Vector, y: Vector, weights: Vector) -> None:
        self._system, self._point, self._weights, self.y = system, point, weights, y
        self._has_bounds = any(np.isfinite(end).any() for end in system.bounds)
        self._direction, self._length = np.zeros(y.size), 1.0
        self.refresh()

    def refresh(self) -> None:
        """Compute x from y, without the errors of running updates."""
        pushed = self._system.design.transposed_times(self.y) if self.y.any() else 0.0
        self._move_to(self._point - pushed)
        self._before: tuple[Vector, float] | None = None

    @property
    def value(self) -> float:
        """Of the dual: a lower bound on half the least squared distance."""
        away = self.x - self._point
        return dot(away, away) / 2 + dot(self.y, self.misses)

    def _clipped(self, v: Vector) -> Vector:
        return self._system.within_bounds(v) if self._has_bounds else v

    def _move_to(self, unclipped: Vector) -> None:
        self._unclipped, self.x = unclipped, self._clipped(unclipped)
        self.margins = self._system.design.times(self.x)
        self.misses, self.worst = misses_of(*self._system.rows, self.margins, self.y)

    def advance(self) -> bool:
        """One step. Returns False if none gains anything."""
        design, rows, misses, y = self._system.design, self._system.rows, self.misses, self.y
        direction = self._conjugate_direction()
        push = design.transposed_times(direction)
        length = self._best_length(push, dot(misses, direction))
        for _ in range(_MOST_CUTS):
            new, beyond = stop_at_zero(*rows, y, length, direction)
            unclipped = self._unclipped - length * push
            if not beyond.any():
                break
            unclipped += design.transposed_times(beyond)
            x = self._clipped(unclipped)
            promised = dot(misses, new - y)
            gain = promised + dot(x - self.x, (x + self.x) / 2 - unclipped)
            if gain > _SUFFICIENT * promised > 0:
                break
            length *= _CUT
        else:
            length = math.nan
        if not 0 < length < math.inf:
            self._before = None
            return False
        self.y, self._length = new, length
        self._move_to(unclipped)
        return True

    def _conjugate_direction(self) -> Vector:
        """Polak and Ribiere's, among the rows that have a multiplier."""
        direction = self._weights * self.misses
        slope = dot(direction, self.misses)
        if self._before is not None:
            misses, earlier = self._before
            share = max(0.0, (slope - dot(direction, misses)) / earlier)
            kept = self._direction * (self.y != 0)
            if share * dot(kept, self.misses) > -slope / 2:
                direction += share * kept
        self._before, self._direction = (self.misses, slope or math.inf), direction
        return direction

    def _best_length(self, push: Vector, slope: float) -> float:
        """Where the dual's slope vanishes. Unknowns that reach a bound no longer lower it."""
        if not self._has_bounds:
            return slope / (dot(push, push) or math.nan)
        low, high, length, left, x, unclipped = 0.0, math.inf, 0.0, slope, self.x, self._unclipped
        for _ in range(_LINE_STEPS):
            curvature = weighted_dot(push, (x == unclipped).astype(np.float64), push)
            length = length + left / curvature if curvature else math.inf
            if not low < length < high:
                length = (low + high) / 2 if high < math.inf else _GROWTH * (low or self._length)
            unclipped = self._unclipped - length * push
            x = self._clipped(unclipped)
            left = slope + dot(x - self.x, push)
            if abs(left) <= _LINE_TOLERANCE * slope:
                return length
            low, high = (length, high) if left > 0 else (low, length)
        return low
