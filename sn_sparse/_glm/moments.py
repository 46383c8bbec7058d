"""All that least squares needs of dense samples: the weighted products of their columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.jit import TINY, Array, Vector
from .._kernels.threads import LEAST_WORK, in_slices
from .._operators.design import StoredDesign
from .samples import Samples

#: What rounding may do to a product of two columns, over the product of their `lengths`.
ROUNDING = 1e-14
# Blocks fit the last cache, but with enough rows to outweigh reading the result.
_BLOCK_ENTRIES, _LEAST_BLOCK_ROWS = 1 << 20, 4096


@dataclass(frozen=True)
class Moments:
    """Of the columns `[X, y - offset] - origin`, followed by a column of ones."""

    matrix: Array
    #: For each column, the sum of all the squares that were added or taken away.
    sizes: Vector
    #: A sample, which keeps far-off columns from cancelling; or None for a model with no intercept.
    origin: Vector | None

    @classmethod
    def of(cls, samples: Samples, has_intercept: bool, rows: Array | None = None) -> Moments:
        """Of all samples, or of these rows. Those of the same samples can be added."""
        X, weights, (height, width) = samples.X, samples.weights, samples.X.shape
        y = samples.y.reshape(height, -1)
        y, order = y if samples.offset is None else y - samples.offset, width + y.shape[1] + 1
        heaviest, count = weights.argmax(), height if rows is None else rows.size
        origin = np.append(X[heaviest], y[heaviest]) * has_intercept
        step = max(_LEAST_BLOCK_ROWS, _BLOCK_ENTRIES // order)
        matrix, space = np.zeros((order, order)), np.empty((min(step, count), order))

        def shift(own: Array, block: Array) -> None:
            with np.errstate(all="ignore"):  # callers look for overflow
                np.subtract(own, origin[:width], out=block[:, :width])

        for first in range(0, count, step):
            part = slice(first, first + step) if rows is None else _range(rows[first:][:step])
            block = space[: min(step, count - first)]
            in_slices(shift, X[part], block, least=1 + LEAST_WORK // order)
            block[:, width:-1], block[:, -1] = y[part] - origin[width:], 1.0
            matrix += StoredDesign.from_dense(block).gram(np.ascontiguousarray(weights[part]))
        return cls(matrix, matrix.diagonal().copy(), origin if has_intercept else None)

    def __add__(self, other: Moments) -> Moments:
        return Moments(self.matrix + other.matrix, self.sizes + other.sizes, self.origin)

    def __sub__(self, other: Moments) -> Moments:
        return Moments(self.matrix - other.matrix, self.sizes + other.sizes, self.origin)

    @cached_property
    def lengths(self) -> Vector:
        """Of the columns of X and y. Centering loses more where most of the weight was taken."""
        return np.sqrt(np.maximum(self.sizes[:-1] * (self.sizes[-1] / self.matrix[-1, -1]), TINY))

    def centered(self, width: int) -> tuple[Array, Array, Vector]:
        """With the intercept eliminated: X by X, y by X, and the squares of y."""
        matrix, sums = self.matrix, self.matrix[-1, :-1] * (self.origin is not None)
        means = sums / matrix[-1, -1]
        gram = np.outer(-means[:width], sums[:width])
        gram += matrix[:width, :width]
        cross = matrix[width:-1, :width] - np.outer(means[width:], sums[:width])
        return gram, cross, (matrix.diagonal()[:-1] - means * sums)[width:]

    @cached_property
    def means(self) -> Vector | None:
        """Of the columns of X and y, if there is an intercept."""
        if self.origin is None:
            return None
        return self.origin + self.matrix[-1, :-1] / self.matrix[-1, -1]

    def mean_squared_errors(self, weights: Array, intercepts: Vector) -> Vector | None:
        """Of each row of weights, for one target; None if rounding leaves them under six digits."""
        mixes = np.column_stack([weights, np.full(len(weights), -1.0), intercepts])
        if self.origin is not None:
            mixes[:, -1] += mixes[:, :-1] @ self.origin
        squares = np.einsum("ij,ij->i", mixes @ self.matrix, mixes)
        doubts = ROUNDING * (np.abs(mixes) @ np.sqrt(self.sizes)) ** 2
        return squares / self.matrix[-1, -1] if (doubts <= 1e-6 * squares).all() else None


def _range(rows: Array) -> Array | slice:
    """A slice if they are consecutive, which saves a copy."""
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
