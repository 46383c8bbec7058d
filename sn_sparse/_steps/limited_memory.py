"""What steps and products have shown of a Hessian, as an L-BFGS approximation of its inverse."""

import math

import numpy as np

from .._kernels.jit import Array, Vector
from .._kernels.limited_memory import two_loop
from .._kernels.vectors import dot, weighted_dot

# A pair takes the memory of one vector. There are as many as fit in these bytes, within limits.
_BYTES, _FEWEST, _MOST = 2e8, 10, 100
# A pair serves a face only if this share of its curvature lies within it.
_ON_THE_FACE = 0.9
# The diagonal follows about this many pairs, and no entry's sums fall below this share of the mean.
_SPAN, _FLOOR = 30, 1e-3
# It is used while it explains new pairs better by this factor, and replaced after so many.
_BETTER, _STEADY = 2.0, 8


class LimitedMemory:
    def __init__(self, scaling: Vector) -> None:
        """`scaling` is the inverse diagonal to start from."""
        size = scaling.size
        pairs = int(min(max(_BYTES // (8 * size), _FEWEST), _MOST))
        self._steps, self._changes = np.empty((2, pairs, size), np.float32)
        # Of each pair: its curvature, and that on the free coordinates.
        self._curvatures, self._free_curvatures = np.zeros((2, pairs))
        self._free: Array | None = None
        self._mask: Array | None = None
        self.count, self._unit = 0, 1.0
        self._given = self._scaling = scaling
        self._is_given, self._merit = False, 0.0
        self._squares, self._learned = np.zeros((2, size)), scaling

    def use_diagonal(self, diagonal: Vector) -> None:
        """Start from the Hessian's true diagonal, instead of an estimate."""
        if (curved := diagonal > 0).any():
            self._is_given = True
            self._scaling = 1 / np.where(curved, diagonal, diagonal[curved].min())

    def add(self, step: Vector, change: Vector) -> None:
        """Take in the gradient's change over a step."""
        curvature = dot(step, change)
        if not 0 < curvature < math.inf:
            return
        if self.count == 0:  # keeps the pairs within single precision's range
            self._unit = math.sqrt(np.abs(step).max() / np.abs(change).max())
        root, slot = math.sqrt(curvature), self.count % len(self._steps)
        step, change = step / (root * self._unit), change * (self._unit / root)
        self._steps[slot], self._changes[slot] = step, change
        self._curvatures[slot] = _row_dot(self._steps[slot], self._changes[slot])
        masked = self._steps[slot] if self._mask is None else self._steps[slot] * self._mask
        self._free_curvatures[slot] = _row_dot(masked, self._changes[slot])
        self.count += 1
        if not self._is_given:
            self._learn_diagonal(step, change)

    def solve(self, v: Vector, free: Array | None = None) -> Vector:
        """The inverse times v, on the coordinates that the mask `free` marks."""
        self._restrict(free)
        slots = np.arange(max(0, self.count - len(self._steps)), self.count) % len(self._steps)
        whole, own = self._curvatures[slots], self._free_curvatures[slots]
        order = slots[(own > _ON_THE_FACE * whole) & (whole > 0) & (whole < math.inf)]
        out = v.copy() if free is None else v * free
        if self.count == 0:
            return out * self._scaling
        newest = (order if order.size else slots)[-1]
        change = self._changes[newest].astype(np.float64)
        change = change if free is None or not order.size else change * free
        first = self._scaling * (1 / (weighted_dot(change, self._scaling, change) or math.inf))
        scratch = np.empty(len(self._steps))
        pairs = self._steps, self._changes, self._free_curvatures, order
        two_loop(*pairs, self._mask, first, scratch, out)
        return out * self._unit**2

    def _restrict(self, free: Array | None) -> None:
        """Bring the curvatures on the free coordinates up to date, from those that changed."""
        if free is None:
            self._free_curvatures[:] = self._curvatures
        else:
            changed = np.flatnonzero(~free if self._free is None else free != self._free)
            steps, changes = (part[: self.count, changed] for part in (self._steps, self._changes))
            signs = np.where(free[changed], 1.0, -1.0)
            self._free_curvatures[: self.count] += np.einsum("kj,kj,j->k", steps, changes, signs)
        self._free, self._mask = free, None if free is None else free.astype(np.float32)

    def _learn_diagonal(self, step: Vector, change: Vector) -> None:
        """The ratio of each unknown's steps to its changes, if that has predicted new pairs.

        It finds units and uneven stiffness, but a few dominant directions would mislead it.
        """
        misfits = [
            dot(step, step / scaling) * weighted_dot(change, scaling, change)
            for scaling in (self._given, self._learned)
        ]
        if 0 < min(misfits) <= max(misfits) < math.inf:
            self._merit += (math.log(misfits[0] / misfits[1]) - self._merit) / min(
                self.count, _SPAN
            )
        self._squares *= 1 - 1 / _SPAN
        self._squares[0] += step * step / self._given
        self._squares[1] += change * change * self._given
        if self.count % _STEADY == 0 or self.count < _STEADY:
            steps, changes = self._squares + _FLOOR * self._squares.mean(axis=1, keepdims=True)
            learned = self._given * np.sqrt(steps / changes)
            self._learned = learned if np.isfinite(learned).all() else self._given
        if self.count % _STEADY == 0:
            self._scaling = self._learned if self._merit > math.log(_BETTER) else self._given


def _row_dot(left: Array, right: Array) -> float:
    return float(np.einsum("j,j", left, right, dtype=np.float64))
