"""A dense matrix with an intercept's column, and no copy of the data."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import _costs as costs
from .._kernels import dense
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from .design import StoredDesign, read_only


class BorderedDesign(StoredDesign):
    """`[X - centers, constant]`. Only `values` and `matrix()` copy it whole; `dense_rows` and
    `dense_columns` give blocks. The centers must be within about 100 deviations of zero.
    """

    def __init__(self, inner: StoredDesign, constant: float, centers: Vector | None = None) -> None:
        height, width = inner.shape
        self.inner, self.constant = inner, constant
        self.centers = np.zeros(width) if centers is None else centers
        self.shape, self.columns, self.entries = (height, width + 1), None, height * (width + 1)
        self.pass_cost, self._splits = costs.data_pass(self.entries, height, dense=True), {}
        # Each row is the inner one with a zero appended, plus this.
        self._border = np.append(-self.centers, constant)

    @cached_property
    def starts(self) -> Array:  # type: ignore[override]
        return read_only(np.arange(self.shape[0] + 1, dtype=np.uint64) * np.uint64(self.shape[1]))

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return read_only(self.dense_rows(slice(None)).reshape(-1))

    @cached_property
    def dtype(self) -> np.dtype:  # type: ignore[override]
        own = self.inner.dtype
        is_exact = not self.centers.any() and float(own.type(self.constant)) == self.constant
        return own if is_exact else np.dtype(np.float64)

    def dense_rows(self, part: slice | Array) -> Array:
        rows = self.inner.dense_rows(part)
        block = np.empty((len(rows), self.shape[1]), self.dtype)
        np.subtract(rows, self.centers.astype(self.dtype), out=block[:, :-1])
        block[:, -1] = self.constant
        return block

    def dense_columns(self, chosen: Array) -> Array:
        is_inner = chosen < self.centers.size
        block = self.inner.dense_columns(chosen * is_inner).astype(self.dtype, copy=False)
        block[~is_inner] = 0.0
        block += self._border[chosen, None].astype(self.dtype)
        return block

    def select_columns(self, chosen: Array) -> StoredDesign:
        return StoredDesign.from_dense(self.dense_columns(chosen).T)

    def stored_columns(self, chosen: Array) -> StoredDesign:
        return self.select_columns(chosen)

    def bordered(self) -> tuple[StoredDesign, Vector]:
        return self.inner, self._border

    def less(self, centers: Vector, *, far: bool) -> StoredDesign:
        moved = BorderedDesign(self.inner, self.constant, self.centers + centers[:-1])
        moved._inner_sizes, moved.row_counts = self._inner_sizes, self.row_counts
        return StoredDesign.from_dense(moved.dense_rows(slice(None))) if far else moved

    def times(self, v: Vector) -> Vector:
        out = self.inner.times(v[:-1])
        out += dot(self._border, v)
        return out

    def transposed_times(self, u: Vector) -> Vector:
        return self._completed(self.inner.transposed_times(u), u.sum())

    def gram_times(self, weights: Vector, v: Vector) -> Vector:
        padded = v.copy()
        padded[-1] = dot(self._border, v)
        sums = self.inner.sum_over_rows(dense.add_gram_times, v.shape, (weights,), padded)
        return self._completed(sums[:-1], sums[-1])

    def gram_diagonal(self, weights: Vector) -> Vector:
        return self._squares(self.inner.gram_diagonal(weights), weights)

    def gram(self, weights: Vector) -> Array:
        out = np.zeros((self.shape[1], self.shape[1]))
        out[:-1, :-1] = self.inner.gram(weights)
        sums = np.append(self.inner.transposed_times(weights), 0.0)
        cross = np.outer(sums + weights.sum() / 2 * self._border, self._border)
        out += cross + cross.T
        return out

    @property
    def _counts(self) -> Vector:
        return np.ones(self.shape[0]) if self.row_counts is None else self.row_counts

    @cached_property
    def _inner_sizes(self) -> Array:
        return self.inner.sizes_of_columns(self._counts)

    @cached_property
    def column_sizes(self) -> Array:
        counts, (nonzeros, squares) = self._counts, self._inner_sizes
        nonzeros = np.where(self._border != 0, counts.sum(), np.append(nonzeros, 0.0))
        return np.array([nonzeros, self._squares(squares, counts)])

    @cached_property
    def row_squares(self) -> Vector:
        squares = self.inner.row_squares + dot(self._border, self._border)
        return np.maximum(squares - 2 * self.inner.times(self.centers), self.constant**2)

    def _completed(self, inner_sums: Vector, total: float) -> Vector:
        out = total * self._border
        out[:-1] += inner_sums
        return out

    def _squares(self, inner_squares: Vector, weights: Vector) -> Vector:
        out = weights.sum() * self._border**2
        out[:-1] += inner_squares
        if self.centers.any():
            out[:-1] -= 2 * self.centers * self.inner.transposed_times(weights)
        return np.maximum(out, 0.0, out=out)
