"""Multipliers of `lower <= values <= upper`: positive on an upper side, and negative on a lower."""

import numpy as np

from .jit import Vector, kernel


@kernel
def misses_of(lower: Vector, upper: Vector, values: Vector, y: Vector) -> tuple[Vector, float]:
    """Each value less the end that its multiplier presses on, or without one, less the nearest
    value allowed. Also the largest of their magnitudes, each over `1 + |that end|`."""
    misses, worst = np.empty(y.size), 0.0
    for i in range(y.size):
        low, high = upper[i] if y[i] > 0 else lower[i], lower[i] if y[i] < 0 else upper[i]
        end = min(max(values[i], low), high)
        misses[i] = values[i] - end
        share = abs(misses[i]) / (1 + abs(end))
        worst = max(worst, share) if share < np.inf else np.inf
    return misses, worst


@kernel
def stop_at_zero(
    lower: Vector, upper: Vector, y: Vector, length: float, direction: Vector
) -> tuple[Vector, Vector]:
    """A step in which only an equality's multiplier changes sign, and what that cuts off it."""
    new, beyond = np.empty(y.size), np.empty(y.size)
    for i in range(y.size):
        moved = y[i] + length * direction[i]
        crosses = (np.sign(y[i]) * moved < 0) & (lower[i] < upper[i])
        new[i], beyond[i] = (0.0, moved) if crosses else (moved, 0.0)
    return new, beyond
