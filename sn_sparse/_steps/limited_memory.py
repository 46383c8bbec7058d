"""What steps and products have shown of a Hessian, as an L-BFGS approximation of its inverse."""

import math
from contextlib import suppress

import numpy as np

from .._kernels.jit import Array, Vector
from .._kernels.limited_memory import two_loop
from .._kernels.vectors import dot, weighted_dot
from .reduced_memory import ReducedMemory

# A pair takes the memory of one vector. There are as many as fit in these bytes, within limits.
_BYTES, _FEWEST, _MOST = 2e8, 10, 100
# The diagonal follows about this many pairs, and no entry's sums fall below this share of the mean.
_SPAN, _FLOOR = 30, 1e-3
# It is used while it fits new pairs better by this factor. It is renewed after so many pairs at
# first, and later after as many as it follows, since each change costs the steps their conjugacy.
_BETTER, _FIRST_RENEWAL = 3.0, 8


class LimitedMemory:
    def __init__(self, scaling: Vector) -> None:
        """`scaling` is the inverse diagonal to start from."""
        self.capacity = int(min(max(_BYTES // (8 * scaling.size), _FEWEST), _MOST))
        self._steps, self._changes = np.zeros((2, self.capacity, scaling.size), np.float32)
        self._reduced: ReducedMemory | None = None
        self.count, self._unit = 0, 1.0
        self._given = self._scaling = self._learned = scaling
        self._is_offered, self._merit, self._renewal = False, 0.0, _FIRST_RENEWAL
        self._squares = np.zeros((2, scaling.size))

    def offer_diagonal(self, diagonal: Vector) -> None:
        """Start from the Hessian's own diagonal, unless the latest pairs speak against it."""
        if not (curved := diagonal > 0).any():
            return
        offered = 1 / np.where(curved, diagonal, diagonal[curved].min())
        usual = self._learned if self._merit > math.log(_BETTER) else self._given
        slots = np.arange(max(0, self.count - _FIRST_RENEWAL), self.count) % self.capacity
        pairs = [
            [part[k].astype(np.float64) for part in (self._steps, self._changes)] for k in slots
        ]
        loss = sum(_advantage(usual, offered, *pair) for pair in pairs)
        was_offered, self._is_offered = self._is_offered, loss <= len(pairs) * math.log(_BETTER)
        if self._is_offered or was_offered:
            self._scaling, self._reduced = offered if self._is_offered else usual, None

    def add(self, step: Vector, change: Vector) -> None:
        """Take in the gradient's change over a step."""
        if not 0 < (curvature := dot(step, change)) < math.inf:
            return
        if self.count == 0:  # keeps the pairs within single precision's range
            self._unit = math.sqrt(np.abs(step).max()) / math.sqrt(np.abs(change).max())
        root, slot = math.sqrt(curvature), self.count % self.capacity
        step, change = step / (root * self._unit), change * (self._unit / root)
        if not dot(step, step) + dot(change, change) < float(np.finfo(np.float32).max) ** 2:
            return
        self._steps[slot], self._changes[slot] = step, change
        self.count += 1
        self._learn_diagonal(step, change)
        if self._reduced is not None:
            self._reduced.renew(slot)

    def solve(self, v: Vector, free: Array | None = None) -> Vector:
        """The inverse times v, or that of the block that the mask `free` marks."""
        plain = self._scaling * (v if free is None else v * free)
        if self.count == 0:
            return plain
        order = np.arange(max(0, self.count - self.capacity), self.count) % self.capacity
        newest = self._changes[order[-1]].astype(np.float64)
        scale = 1 / (weighted_dot(newest, self._scaling, newest) or math.inf)
        out = np.zeros(v.size) if free is not None and not free.all() else v.copy()
        if free is None or free.all():
            pairs = self._steps, self._changes, order
            two_loop(*pairs, scale * self._scaling, np.empty(self.capacity), out)
        else:
            if self._reduced is None:
                self._reduced = ReducedMemory(self._steps, self._changes, self._scaling, free)
            with suppress(np.linalg.LinAlgError):
                out = self._reduced.solve(v, free, order, scale)
        # Rounding can spoil pairs that are nearly dependent.
        return self._unit**2 * (out if 0 < dot(out, v) < math.inf else scale * plain)

    def _learn_diagonal(self, step: Vector, change: Vector) -> None:
        """The ratio of each unknown's steps to its changes, if that has fitted new pairs well.

        It finds units and uneven stiffness, but a few dominant directions would mislead it.
        """
        advantage = _advantage(self._learned, self._given, step, change)
        self._merit += (advantage - self._merit) / min(self.count, _SPAN)
        self._squares *= 1 - 1 / _SPAN
        self._squares[0] += step * step / self._given
        self._squares[1] += change * change * self._given
        if self.count < _FIRST_RENEWAL or self.count % _FIRST_RENEWAL == 0:
            steps, changes = self._squares + _FLOOR * self._squares.mean(axis=1, keepdims=True)
            learned = self._given * np.sqrt(steps / changes)
            self._learned = learned if np.isfinite(learned).all() else self._given
        if self.count == self._renewal:
            self._renewal += _FIRST_RENEWAL * (1 if self.count < 2 * _SPAN else 4)
            if not self._is_offered:
                self._scaling = self._learned if self._merit > math.log(_BETTER) else self._given
            self._reduced = None  # which also clears the rounding of its updates


def _advantage(scaling: Vector, other: Vector, step: Vector, change: Vector) -> float:
    """The logarithm of how much nearer `scaling * change` is to the step's direction."""
    own, others = (dot(step, step / s) * weighted_dot(change, s, change) for s in (scaling, other))
    return math.log(others / own) if 0 < min(own, others) <= max(own, others) < math.inf else 0.0
