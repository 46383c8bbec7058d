"""A much narrower matrix with the same row space geometry, for data with many rare columns.

Under a uniform ridge, an empty column's weight stays zero, and the columns that only one row
touches move as one. What remains is ordered by frequency, so that the busy weights share a cache.
"""

from dataclasses import dataclass
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from .._core.objective import Evaluation, Reduction
from .._kernels import rows
from .._kernels.compress import add_column_counts, copy_merged, renumber
from .._kernels.jit import Array, Vector
from .design import Design, StoredDesign, index_type

# Narrower vectors fit a core's cache as they are.
MIN_WIDTH = 100_000
# With fewer columns than this for each row, too few are rare.
_LEAST_COLUMNS_A_ROW = 4
# Norms whose squares are in range, and the relative error that counts as rounding.
_LEAST_NORM, _ROUNDING = 1e-140, 1e-12
# Empty columns are left out from this width on, and if at most this share of the columns is used.
_LEAST_NARROWED, _MOST_USED = 10_000, 0.75


@dataclass(frozen=True)
class Compression:
    """`x = coefficients * z[sources]` gives `A x = design z`, and `|x| = |z|` in the row space."""

    design: StoredDesign
    sources: Array
    coefficients: Vector
    #: The old indices of the leading new columns. The others are merged, one for each row.
    kept: Array

    def ridge(self, wide: Vector) -> Vector | None:
        """The new columns' ridge, if the old ones that are merged or dropped have the same."""
        others = wide if wide.min() == wide.max() else np.delete(wide, self.kept)
        if others is not wide and (others.size == 0 or others.min() < others.max()):
            return None
        return np.append(wide[self.kept], np.full(self.design.shape[0], others[0]))

    def unknowns(self, x: Vector) -> Vector | None:
        """The z that gives x, if there is one."""
        if not x.any():
            return np.zeros(self.design.shape[1])
        z: Array = np.bincount(self.sources, self.coefficients * x, self.design.shape[1])
        return z if np.allclose(self.coefficients * z[self.sources], x, _ROUNDING, 0) else None


class ColumnMerging(Reduction):
    def __init__(self, start: Evaluation, compression: Compression) -> None:
        self.start, self._compression = start, compression

    def point(self, z: Vector) -> Vector:
        return self._compression.coefficients * z[self._compression.sources]

    def gradient(self, g: Vector) -> Vector:
        return self.point(g)

    def metric(self, diagonal: Vector) -> sp.dia_matrix:
        return sp.diags(diagonal[self._compression.sources])


_known: WeakKeyDictionary[Design, Compression | None] = WeakKeyDictionary()


def compressed(design: Design) -> Compression | None:
    """The compression of a design, computed once, if it pays."""
    if not isinstance(design, StoredDesign) or design.columns is None:
        return None
    if design not in _known:
        least = max(MIN_WIDTH, _LEAST_COLUMNS_A_ROW * design.shape[0])
        _known[design] = _compress(design) if design.shape[1] >= least else None
    return _known[design]


def _by_frequency(chosen: Array, counts: Array) -> Array:
    # Short keys get NumPy's radix sort.
    return chosen[np.argsort(~np.minimum(counts[chosen], 65535).astype(np.uint16), kind="stable")]


def _compress(design: StoredDesign) -> Compression | None:
    height, width = design.shape
    counts = column_counts(design)
    kept = _by_frequency(np.flatnonzero(counts > 1), counts)
    new_index = np.full(width, -1, dtype=np.int32)
    new_index[kept] = np.arange(kept.size, dtype=np.int32)
    coefficients = (counts > 1).astype(np.float64)

    new_starts = np.zeros(height + 1, dtype=np.uint64)
    design.over_rows(
        lambda part, starts: rows.count_kept(
            starts, design.columns, new_index, new_starts[1:][part]
        )
    )
    new_starts[1:] += np.uint64(1)
    np.cumsum(new_starts, out=new_starts)
    columns = np.empty(int(new_starts[-1]), dtype=index_type(kept.size + height))
    values = np.empty(columns.size)
    design.over_rows(
        lambda part, starts: copy_merged(
            starts,
            design.columns,
            design.values,
            new_index,
            kept.size + part.start,
            new_starts[part.start :],
            columns,
            values,
            coefficients,
            np.empty(int(design.row_lengths.max()), dtype=np.uint64),
        )
    )
    norms = values[new_starts[1:].view(np.int64) - 1]
    if not ((norms == 0) | ((norms > _LEAST_NORM) & (norms < 1 / _LEAST_NORM))).all():
        return None
    narrow = StoredDesign(new_starts, columns, values, kept.size + height)
    return Compression(narrow, np.maximum(new_index, 0, out=new_index), coefficients, kept)


_narrowed: WeakKeyDictionary[Design, tuple[Design, Array] | None] = WeakKeyDictionary()


def without_empty_columns(design: Design) -> tuple[Design, Array] | None:
    """The columns that have entries in any process, and their indices, if many have none.

    They are ordered by frequency, but the last stays last, as it may be an intercept's.
    """
    own, width = design.own, design.shape[1]
    if width < _LEAST_NARROWED or not isinstance(own, StoredDesign):
        return None
    if design not in _narrowed:
        counts = np.full(width, own.shape[0]) if own.columns is None else column_counts(own)
        counts, _narrowed[design] = design.total(counts), None
        if 0 < (used := np.flatnonzero(counts != 0)).size <= _MOST_USED * width:
            used[:-1] = _by_frequency(used[:-1], counts)
            narrow = design.rebuilt(lambda own: _renumbered(own, used))
            narrow.row_counts, _narrowed[design] = design.row_counts, (narrow, used)
    return _narrowed[design]


def _renumbered(design: StoredDesign, used: Array) -> StoredDesign:
    """No entry is dropped, so only the indices need a copy."""
    if design.columns is None:  # a process with no rows
        return design.select_columns(used)
    new_index = np.empty(design.shape[1], dtype=np.int32)
    new_index[used] = np.arange(used.size)
    columns = np.empty(design.entries, dtype=index_type(used.size))
    design.over_rows(lambda _, starts: renumber(starts, design.columns, new_index, columns))
    return StoredDesign(design.starts, columns, design.values, used.size)


def column_counts(design: StoredDesign) -> Array:
    def count(part: slice, starts: Array) -> Array:
        out = np.zeros(design.shape[1], dtype=np.uint32)
        add_column_counts(starts, design.columns, out)
        return out

    return reduce(np.add, design.over_rows(count, overhead=design.shape[1]))
