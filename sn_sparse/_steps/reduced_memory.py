"""The inverse of an L-BFGS matrix's block on the free coordinates.

This is the compact form of Byrd, Lu, Nocedal and Zhu. The pairs' inner products over the free and
the held coordinates are kept up to date, so a solve costs a few passes over the pairs.
"""

import numpy as np

from .._kernels.dense import add_rows, row_dots
from .._kernels.jit import Array, Vector

# Columns that are converted to double precision at a time.
_CHUNK = 8192


class ReducedMemory:
    """Serves one diagonal `scaling`. The pairs are shared with the memory that owns them."""

    def __init__(self, steps: Array, changes: Array, scaling: Vector, free: Array) -> None:
        self._steps, self._changes, self._scaling, self._free = steps, changes, scaling, free
        # Free: changes with changes, and steps with changes. Held: steps with each of the two.
        self._yy, self._sy, self._held_sy, self._held_ss = np.zeros((4, len(steps), len(steps)))
        self._shift(np.flatnonzero(free), 1.0, 0.0)
        self._shift(np.flatnonzero(~free), 0.0, 1.0)

    def renew(self, slot: int) -> None:
        """Take in the newest pair."""
        step, change = self._steps[slot] * ~self._free, self._changes[slot] * self._free
        self._yy[slot] = self._yy[:, slot] = _dots(self._changes, change * self._scaling)
        self._sy[:, slot] = _dots(self._steps, change)
        self._held_sy[slot] = _dots(self._changes, step)
        self._held_ss[slot] = self._held_ss[:, slot] = _dots(self._steps, step / self._scaling)

    def solve(self, v: Vector, free: Array, order: Array, scale: float) -> Vector:
        """For the pairs in `order`, from the oldest, which update `scale * scaling`."""
        self._shift(np.flatnonzero(free & ~self._free), 1.0, -1.0)
        self._shift(np.flatnonzero(self._free & ~free), -1.0, 1.0)
        self._free, block, count = free, np.ix_(order, order), order.size
        cross = np.tril(self._held_sy[block], -1) - np.triu(self._sy[block])
        changes, steps = -np.eye(count) - scale * self._yy[block], self._held_ss[block] / scale
        first, v = scale * self._scaling, v * free
        right = np.append(
            _dots(self._changes, first * v, count)[order], _dots(self._steps, v, count)[order]
        )
        weights = np.empty((2, count))
        weights[:, order] = np.linalg.solve(
            np.block([[changes, cross.T], [cross, steps]]), right
        ).reshape(2, -1)
        add_rows(weights[0], self._changes, v)
        v *= first
        add_rows(weights[1], self._steps, v)
        return v * free

    def _shift(self, columns: Array, to_free: float, to_held: float) -> None:
        for first in range(0, columns.size, _CHUNK):
            chunk = columns[first : first + _CHUNK]
            steps, changes = (
                part[:, chunk].astype(np.float64) for part in (self._steps, self._changes)
            )
            cross, scaling = steps @ changes.T, self._scaling[chunk]
            self._sy += to_free * cross
            self._held_sy += to_held * cross
            if to_free:
                self._yy += (changes * (to_free * scaling)) @ changes.T
            if to_held:
                self._held_ss += (steps * (to_held / scaling)) @ steps.T


def _dots(rows: Array, v: Array, count: int | None = None) -> Vector:
    out = np.empty(count or len(rows))
    row_dots(rows, v.astype(np.float64, copy=False), out)
    return out
