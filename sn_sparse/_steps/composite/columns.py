"""The columns of a data matrix, for coordinate descent on the Hessian of a linear model."""

from typing import Any

import numpy as np

from ..._core.hessian import Gram
from ..._kernels.columns import find_entries, normalize_columns, transpose_entries
from ..._kernels.jit import Array
from ..._kernels.threads import in_parallel
from ..._operators.design import StoredDesign, index_type, read_only, split_rows, thread_share
from .entries import BlockEntries

# Dense columns are taken out this many at a time, which bounds the extra memory.
_TILE = 64
# So are the entries of sparse rows searched.
_STRETCH = 1 << 18
# Storage that has to grow gets this share of what it holds to spare.
_SPARE = 0.1


class Columns:
    """Each column is taken out of the rows once, when it is first wanted."""

    def __init__(self, design: StoredDesign) -> None:
        self.design = design
        height, width = design.shape
        self._spans = np.zeros((width, 2), np.uint64)
        self._known = np.zeros(width, bool)
        self._used = 0
        dense = design.columns is None
        self._rows = None if dense else np.empty(0, index_type(height))
        self._values = np.empty(0, design.dtype) if dense or design.values is not None else None
        # Single precision makes sweeps faster. It cannot limit accuracy, since every residual
        # that decides anything comes from the Hessian or the gradient itself.
        self._units = np.empty(0, np.float32)

    @classmethod
    def of(cls, design: StoredDesign, known: "Columns | None") -> "Columns":
        return known if known is not None and known.design is design else cls(design)

    def entries(self, gram: Gram, chosen: Array) -> BlockEntries:
        """The chosen block of the Hessian. It is valid until the next call."""
        if (missing := chosen[~self._known[chosen]]).size:
            sizes = (self._append_dense if self._rows is None else self._append_sparse)(missing)
            ends = np.uint64(self._used) + np.cumsum(sizes)
            self._spans[missing] = np.column_stack([ends - sizes, ends])
            self._known[missing], self._used = True, int(ends[-1])
        spans, norms, roots = self._spans[chosen], np.empty(chosen.size), np.sqrt(gram.weights)
        rows, totals = read_only(self._rows), np.append(0, np.cumsum(spans[:, 1] - spans[:, 0]))
        calls = [
            (spans[part], rows, self._values, roots, self._units, norms[part])
            for part in split_rows(totals, thread_share(totals[-1]))
        ]
        in_parallel(normalize_columns, calls)
        ridge = gram.ridge[chosen]
        return BlockEntries(
            spans, rows, read_only(self._units), norms, roots.size, ridge, norms**2 + ridge
        )

    def _reserve(self, more: int) -> None:
        if (needed := self._used + more) <= self._units.size:
            return
        room = min(int((1 + _SPARE) * needed), self.design.entries)
        self._units = np.empty(room, np.float32)
        self._rows = _extended(self._rows, self._used, room)
        self._values = _extended(self._values, self._used, room)

    def _append_dense(self, missing: Array) -> Array:
        height = self.design.shape[0]
        self._reserve(missing.size * height)
        assert self._values is not None
        room = self._values[self._used :][: missing.size * height].reshape(missing.size, height)
        for first in range(0, missing.size, _TILE):
            room[first : first + _TILE] = self.design.dense_columns(missing[first : first + _TILE])
        return np.full(missing.size, height, np.uint64)

    def _append_sparse(self, missing: Array) -> Array:
        """Each thread writes its own rows' stretch of every column. Returns the columns' sizes."""
        design = self.design
        wanted, slots = np.zeros(design.shape[1], np.uint8), np.empty(design.shape[1], np.uint32)
        wanted[missing], slots[missing] = 1, np.arange(missing.size)

        def find(part: slice, starts: Array) -> tuple[list[Any], Array]:
            stretches, counts = [], np.zeros(missing.size, np.uint64)
            for piece in split_rows(
                starts - starts[0], 1 + int(starts[-1] - starts[0]) // _STRETCH
            ):
                own = starts[piece.start : piece.stop + 1]
                found = np.empty(int(own[-1] - own[0]), np.uint32)
                total = find_entries(own, design.columns, wanted, slots, found, counts)
                stretches.append((own, part.start + piece.start, found[:total].copy()))
            return stretches, counts

        def transpose(stretches: list[Any], cursors: Array) -> None:
            for starts, first, found in stretches:
                source = starts, design.columns, design.values, first
                transpose_entries(*source, slots, found, cursors, self._rows, self._values)

        parts = design.over_rows(find)
        sizes = np.sum([counts for _, counts in parts], axis=0)
        self._reserve(int(sizes.sum()))
        cursors, calls = np.uint64(self._used) + np.cumsum(sizes) - sizes, []
        for stretches, counts in parts:
            calls.append((stretches, cursors))
            cursors = cursors + counts
        in_parallel(transpose, calls)
        return sizes


def _extended(array: Array | None, used: int, room: int) -> Array | None:
    if array is None:
        return None
    new = np.empty(room, array.dtype)
    new[:used] = array[:used]
    return new
