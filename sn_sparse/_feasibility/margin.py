"""Keeping a distance from each inequality's plane, by moving the planes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._kernels.jit import Vector
from .scaling import row_squares
from .system import Intervals, System

_ROUNDING = 4 * np.finfo(float).eps


class Margin:
    """`inner` is the system whose solutions keep the distance. Equalities stay where they are."""

    def __init__(self, system: System, distance: float, pause: Callable[[], None]) -> None:
        self._depths = (
            distance * np.sqrt(row_squares(system, pause)),
            np.full(system.design.shape[1], distance),
        )
        for depths, ends in zip(self._depths, (system.rows, system.bounds), strict=True):
            depths[ends.lower >= ends.upper] = 0.0
        if not system.largest(self._depths[0].max(initial=0.0)) < np.inf:
            raise ValueError("the margin times the length of a row of A is not finite")
        rows, bounds = map(_moved, (system.rows, system.bounds), self._depths)
        self.inner = replace(system, rows=rows, bounds=bounds)

    def lost_share(self, x: Vector) -> float:
        """The most of the distance that x gives up at any row."""
        inner, depths = self.inner, self._depths[0]
        excess = inner.rows.excess(inner.design.times(x))
        return inner.largest((excess[depths > 0] / depths[depths > 0]).max(initial=0.0))


def _moved(ends: Intervals, depths: Vector) -> Intervals:
    moved = Intervals(ends.lower + depths, ends.upper - depths)
    # An interval that is just wide enough must not be closed by rounding.
    touching = moved.lower - moved.upper <= _ROUNDING * (np.abs(ends.lower) + np.abs(ends.upper))
    touching &= depths > 0
    return Intervals(*np.where(touching, moved.uncrossed(), moved))
