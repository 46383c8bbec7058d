"""A Hessian's entries, laid out for kernels that visit one coordinate at a time."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._core.design import StoredDesign, index_type, read_only
from ..._core.gram import GramHessian
from ..._kernels.coordinates import count_wanted, transpose_wanted, weighted_squares
from ..._kernels.jit import Array, Vector

# A compiled loop returns to Python after about this much work, for Ctrl-C and `max_time`.
BURST_COST = 5e7


class Lines(NamedTuple):
    """A block of the Hessian, in the form that `_kernels.coordinates` describes."""

    spans: Array
    indices: Array | None
    values: Array | None
    weights: Vector | None
    #: The part of the diagonal that the lines leave out, and the whole diagonal.
    ridge: Vector | float
    diagonal: Vector

    @property
    def sweep_cost(self) -> float:
        entries = float((self.spans[:, 1] - self.spans[:, 0]).sum())
        passes = 1 if self.weights is None else 3
        return passes * entries / (4 if self.indices is None else 1) + 20.0 * len(self.spans)


def matrix_rows(matrix: Any) -> tuple[Array, Array | None, Array]:
    """The starts, columns and values of a dense array or a CSR matrix."""
    if not sp.issparse(matrix):
        design = StoredDesign.from_dense(matrix)
        return design.starts, None, design.values
    parts = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data
    return read_only(parts[0]), read_only(parts[1]), read_only(parts[2])


def matrix_lines(matrix: Any) -> Lines:
    starts, indices, values = matrix_rows(matrix)
    spans = np.column_stack([starts[:-1], starts[1:]])
    return Lines(spans, indices, values, None, 0.0, matrix.diagonal())


class Columns:
    """The columns of a design held by rows. Each is extracted once, when it is first wanted."""

    def __init__(self, design: StoredDesign) -> None:
        self.design = design
        height, width = design.shape
        self._spans = np.zeros((width, 2), np.uint64)
        self._known = np.zeros(width, bool)
        self._used = 0
        # Room for every entry, of which only the part that is written takes up memory.
        room, dense = design.entries, design.columns is None
        self._indices = None if dense else np.empty(room, index_type(height))
        self._values = None if design.values is None else np.empty(room, design.values.dtype)

    def lines(self, hessian: GramHessian, chosen: Array) -> Lines:
        if (missing := chosen[~self._known[chosen]]).size:
            self._extract(missing)
        parts = self._spans[chosen], read_only(self._indices), read_only(self._values)
        diagonal, ridge = np.empty(chosen.size), hessian.ridge[chosen]
        weighted_squares(*parts, hessian.weights, diagonal)
        return Lines(*parts, hessian.weights, ridge, diagonal + ridge)

    def _extract(self, missing: Array) -> None:
        design = self.design
        if design.columns is None and self._values is not None:
            sizes = np.full(missing.size, design.shape[0], np.uint64)
            room = self._values[self._used : self._used + int(sizes.sum())]
            room.reshape(missing.size, -1)[:] = design.matrix().take(missing, axis=1).T
        else:
            sizes = self._transpose(missing)
        ends = np.uint64(self._used) + np.cumsum(sizes)
        self._spans[missing] = np.column_stack([ends - sizes, ends])
        self._known[missing], self._used = True, int(ends[-1])

    def _transpose(self, missing: Array) -> Array:
        """Append sparse columns, each thread writing its rows' part of each. Returns their sizes."""
        design = self.design
        slots = np.full(design.shape[1], -1, np.int32)
        slots[missing] = np.arange(missing.size)

        def count(part: slice, starts: Array) -> tuple[tuple[int, int], Array]:
            counts = np.zeros(missing.size, np.uint64)
            count_wanted(starts, design.columns, slots, counts)
            return (part.start, part.stop), counts

        parts, counts = zip(*design.over_rows(count), strict=True)
        sizes = np.sum(counts, axis=0)
        firsts = np.uint64(self._used) + np.cumsum(sizes) - sizes
        cursors = dict(zip(parts, firsts + np.cumsum(counts, axis=0) - counts, strict=True))

        def copy(part: slice, starts: Array) -> None:
            rows, own = (starts, design.columns, design.values), cursors[part.start, part.stop]
            transpose_wanted(*rows, slots, part.start, own, self._indices, self._values)

        design.over_rows(copy)
        return sizes
