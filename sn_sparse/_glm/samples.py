"""The data of a fit, and the equivalent forms of it that suit the solver."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Array, Vector
from .._operators.design_input import as_design

# The shares of nonzeros above which dense storage is faster, and below which sparse storage is.
_DENSE_ABOVE, _SPARSE_BELOW = 0.6, 0.15
# This many rows, or up to twice as many, stand for all where an estimate will do.
_PROBED_ROWS = 256
# From this share of repeated samples on, merging them saves more time than it takes.
_LEAST_REPEATS = 1 / 3
# A column is centered if its squared mean exceeds this share of its mean square. Below the first
# it is nearly centered as it is, or its mean is that of a few outliers and would swamp the rest.
# Sparse columns must be so far off that they have no zeros to lose.
_OFF_SHARE, _FAR_SHARE = 0.011, 0.998
# A mean this close to an entry differs from it by rounding. A constant column must become zero.
_SAME_MEAN = 1e-11
# float32 weights serve while a typical row's terms add up to no more than this, which leaves
# its decision function five decimals.
_FLOAT32_TERMS = 100.0


@dataclass(frozen=True)
class Samples:
    X: Any
    y: Array
    weights: Vector
    #: A column for each row of the table of weights.
    offset: Array | None

    def take(self, rows: Array | slice) -> Samples:
        offset = None if self.offset is None else self.offset[rows]
        return Samples(self.X[rows], self.y[rows], self.weights[rows], offset)

    def merged(self) -> Samples:
        """With weights in place of repeated samples, if the first rows show many."""
        first = self.take(slice(2 * _PROBED_ROWS))._keys()
        if np.unique(first).size > (1 - _LEAST_REPEATS) * first.size:
            return self
        _, firsts, groups = np.unique(self._keys(), return_index=True, return_inverse=True)
        sources = firsts[groups]
        later = np.flatnonzero(sources != np.arange(sources.size))
        for part in (self.X, self.y[:, None], self.offset):  # equal keys prove nothing
            if part is not None:
                unlike = later[np.ravel((part[later] != part[sources[later]]).sum(axis=1)) > 0]
                sources[unlike] = unlike
        weights: Any = np.bincount(sources, self.weights, minlength=sources.size)
        return replace(self, weights=weights).take(np.flatnonzero(weights))

    def _keys(self) -> Vector:
        """Numbers that are equal for equal samples, and seldom for others."""
        keys = as_design(self.X, "X").times(np.random.default_rng(0).random(self.X.shape[1]))
        return keys + np.pi * self.y + (0.0 if self.offset is None else self.offset[:, 0])

    def rounded(self, tables: Array) -> Array:
        """In the data's precision, unless that would spoil predictions, as on a column of dates."""
        if self.X.dtype == np.float32:
            sizes = np.abs(tables).reshape(-1, tables.shape[-1]).max(axis=0)
            if np.median(abs(_some_rows(self.X)) @ sizes[: self.X.shape[1]]) <= _FLOAT32_TERMS:
                return tables.astype(np.float32)
        return tables


def _some_rows(X: Any) -> Any:
    return X[:: max(1, X.shape[0] // _PROBED_ROWS)]


def in_best_storage(X: Any) -> Any:
    height, width = X.shape
    if sp.issparse(X):
        return X.toarray() if X.nnz >= _DENSE_ABOVE * height * width else X
    probe = _some_rows(X)
    return sp.csr_matrix(X) if np.count_nonzero(probe) <= _SPARSE_BELOW * probe.size else X


def centers_of(X: Any, weights: Vector) -> Vector:
    """The weighted means of the columns that gain from losing them, and zeros for the others."""
    centers, columns, least_share = np.zeros(X.shape[1]), np.arange(X.shape[1]), _OFF_SHARE
    if sp.issparse(X):  # a far-off column shows in any rows
        X, weights, least_share = _some_rows(X), _some_rows(weights), _FAR_SHARE
        columns = np.flatnonzero(np.bincount(X.indices) > X.shape[0] / 2)
        X = X[:, columns].toarray()
    shares = weights / weights.sum()
    with np.errstate(over="ignore"):
        means, squares = np.einsum("i,ij->j", shares, X), np.einsum("i,ij,ij->j", shares, X, X)
        means[~(means**2 > least_share * squares)] = 0.0
    centers[columns] = np.where(np.isclose(X[0], means, rtol=_SAME_MEAN, atol=0), X[0], means)
    return centers


def less_centers(X: Any, centers: Vector, constant: Any) -> Any:
    """With the constant column, and in float64: float32 would round the differences."""
    if sp.issparse(X):
        ones = sp.csr_matrix(np.ones((X.shape[0], 1)))
        return sp.hstack([X - ones @ sp.csr_matrix(centers), constant * ones], format="csr")
    out = np.empty((X.shape[0], X.shape[1] + 1))
    np.subtract(X, centers, out=out[:, :-1])
    out[:, -1] = constant
    return out
