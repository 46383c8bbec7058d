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
# This many rows stand for all where an estimate will do, or fewer with about this many entries.
_PROBED_ROWS, _LEAST_PROBED_ROWS, _PROBED_ENTRIES = 256, 5, 1 << 16
# From this share of repeated samples on, merging them saves more time than it takes.
_LEAST_REPEATS = 1 / 3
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
        some = self.take(slice(2 * _PROBED_ROWS))
        if not sp.issparse(some.X):
            some = replace(some, X=some.X[:, :: 1 + some.X.size // _PROBED_ENTRIES])
        first = some._keys()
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
    rows = min(_PROBED_ROWS, _LEAST_PROBED_ROWS + _PROBED_ENTRIES * X.shape[0] // max(X.size, 1))
    return X[:: max(1, X.shape[0] // rows)]


def in_best_storage(X: Any) -> Any:
    height, width = X.shape
    if sp.issparse(X):
        return X.toarray() if X.nnz >= _DENSE_ABOVE * height * width else X
    return sp.csr_matrix(X) if is_mostly_zero(X) else X


def is_mostly_zero(X: Array) -> bool:
    probe = _some_rows(X)
    return bool(np.count_nonzero(probe) <= _SPARSE_BELOW * probe.size)
