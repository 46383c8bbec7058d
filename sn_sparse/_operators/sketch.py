"""A dense design in one byte for each entry, which bounds `A^T u` for a fraction of a pass."""

import math

import numpy as np

from .._kernels import dense
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .design import StoredDesign

# A byte's range stands for this many times a column's root mean square. Clipping is allowed for.
_RANGE, _LEVELS = 4.5, 127
_SINGLE = float(np.finfo(np.float32).eps)


class Sketch:
    def __init__(self, design: StoredDesign, norms: Vector) -> None:
        """`norms` are about the lengths of the columns."""
        (height, width), (inner, border) = design.shape, design.bordered()
        self._units = np.where(norms > 0, norms, 1.0) * (_RANGE / _LEVELS / math.sqrt(height))
        levels = np.zeros((height, width), np.int8)
        arrays = border, 1 / self._units
        squares = inner.sum_over_rows(dense.quantize, (width,), (levels,), *arrays)
        squares[inner.shape[1] :] = math.inf  # an intercept's column is not in the sketch
        self._bytes = StoredDesign.from_dense(levels)
        # Of the levels, and of their sums in single precision.
        rounding = (height + 1) * _SINGLE * _LEVELS * math.sqrt(height)
        self._errors = self._units * (np.sqrt(squares) + rounding)

    def bound(self, u: Vector) -> Vector:
        """`A^T u`, with each entry moved away from zero by as much as it can be off."""
        size = math.sqrt(dot(u, u)) or 1.0
        own, shape = (u / size).astype(np.float32), self._bytes.shape[1:]

        def task(part: slice, starts: np.ndarray) -> np.ndarray:
            out = np.zeros(shape, np.float32)
            dense.add_byte_rows(starts, self._bytes.values, own[part], out)
            return out

        first, *others = self._bytes.over_rows(task, work=self._bytes.pass_cost / 4)
        out = np.empty(shape)
        dense.widen(sum(others, first), self._units, self._errors, size, out)
        return out
