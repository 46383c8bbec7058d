"""The data matrix A of an objective `sum_i loss_i(<a_i, x>)`, and the passes over it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsyrk

from .. import _costs as costs
from .._kernels import dense, rows
from .._kernels.jit import TINY, Array, Vector
from .._kernels.threads import LEAST_WORK, in_parallel, in_slices, thread_count
from .._kernels.vectors import combine, dot, padded, weighted_dot
from .._linalg.memory import factor_budget
from .team import Team

# BLAS gets blocks that fit a core's cache, but with enough rows to outweigh reading the result.
_BLOCK_ENTRIES, _LEAST_BLOCK_ROWS = 1 << 18, 256
# Up to this width our own kernel is at least as fast as BLAS, and wakes none of its threads.
_OWN_GRAM_WIDTH = 512
# Rows count as alike while no squared length is more than this multiple of the mean.
_EVEN = 4
# A unit of overhead clears and adds up two doubles.
_OVERHEAD_BYTES = 16
# Picking one entry out of a dense row costs as much as reading this many in order.
_LINE_ENTRIES = 16


class Design(ABC):
    """A matrix that can at least be multiplied, from both sides."""

    shape: tuple[int, int]
    pass_cost: float
    gram_cost: float = math.inf
    #: The processes that hold its rows.
    team = Team()
    #: How many times each row counts in `column_sizes`, if not once.
    row_counts: Vector | None = None

    @property
    def grid(self) -> Any:
        """Itself, if it is a `GridDifferences`."""
        return None

    @abstractmethod
    def times(self, v: Vector) -> Vector:
        """A v."""

    @abstractmethod
    def transposed_times(self, u: Vector) -> Vector:
        """A^T u."""

    def gram_times(self, weights: Vector, v: Vector) -> Vector:
        """A^T diag(weights) A v."""
        return self.transposed_times(weights * self.times(v))

    def gram_diagonal(self, weights: Vector) -> Vector | None:
        """The diagonal of A^T diag(weights) A, if the entries of A are at hand."""
        return None

    @property
    def column_sizes(self) -> Array | None:
        """Two rows: each column's count of nonzeros, and the sum of their squares."""
        return None

    @cached_property
    def mean_squares(self) -> Vector | None:
        """Of each column's nonzeros: a measure of its units that is blind to its frequency."""
        if (sizes := self.column_sizes) is None:
            return None
        return sizes[1] / np.where(sizes[0] > 0, sizes[0], 1.0)

    def column_units(self, floor: float | Vector = 0.0) -> Vector | None:
        """A metric: the mean squares plus a floor, with 1 for any that are out of range."""
        if self.mean_squares is None:
            return None
        units = self.mean_squares + floor
        return np.where((units > TINY) & (units < 1 / TINY), units, 1.0)

    def select_columns(self, chosen: Array) -> Design:
        """A[:, chosen], for distinct indices."""
        return _ColumnView(self, chosen)

    def stored_columns(self, chosen: Array) -> StoredDesign:
        """This process's rows of A[:, chosen], for a few increasing indices."""
        columns = [self.times(np.eye(1, self.shape[1], j)[0]) for j in chosen]
        return StoredDesign.from_dense(np.column_stack(columns))

    @property
    def own(self) -> Design:
        """This process's rows."""
        return self

    def total(self, sums: Array) -> Array:
        """Complete sums over this process's rows to sums over all rows."""
        return self.team.total(sums)

    def completed(self, hessian: Any) -> Any:
        """A Gram Hessian on this design, in a form that all processes treat alike."""
        return hessian

    def rebuilt(self, change: Callable[[StoredDesign], StoredDesign]) -> Design:
        """This design with its stored rows changed. An operator has none."""
        raise TypeError("an intercept needs X as a matrix, not as an operator")


class _ColumnView(Design):
    def __init__(self, whole: Design, chosen: Array) -> None:
        self._whole, self._chosen = whole, chosen
        self.shape, self.pass_cost = (whole.shape[0], chosen.size), whole.pass_cost

    def times(self, v: Vector) -> Vector:
        return self._whole.times(padded(v, self._chosen, self._whole.shape[1]))

    def transposed_times(self, u: Vector) -> Vector:
        return self._whole.transposed_times(u)[self._chosen]


def index_type(width: int) -> type[np.unsignedinteger[Any]]:
    return np.uint16 if width <= 1 << 16 else np.uint32


def split_rows(starts: Array, pieces: int) -> list[slice]:
    """Ranges of rows with about the same number of entries each."""
    targets = (np.arange(1, pieces) * (int(starts[-1]) / pieces)).astype(starts.dtype)
    cuts = [0, *np.searchsorted(starts, targets).tolist(), starts.size - 1]
    return [slice(first, last) for first, last in pairwise(cuts)]


def thread_share(work: float, overhead: float = 0) -> int:
    """How many threads this much work keeps busy, if each must also do `overhead`.

    That stands for a buffer of each thread's own, and the buffers must fit the memory together.
    """
    worthwhile = int(work // max(LEAST_WORK, overhead))
    if worthwhile > 1 and overhead:
        worthwhile = min(worthwhile, int(factor_budget() // (_OVERHEAD_BYTES * overhead)))
    return min(thread_count(), worthwhile) if worthwhile > 1 else 1


def read_only(array: Any) -> Any:
    """A view that cannot be written. Kernels see only these, so each is compiled once."""
    if array is not None:
        array = array.view()
        array.flags.writeable = False
    return array


class StoredDesign(Design):
    """A matrix held by rows, in the form that `_kernels.rows` describes."""

    def __init__(
        self, starts: Array, columns: Array | None, values: Array | None, width: int
    ) -> None:
        self.starts, self.columns, self.values = map(read_only, (starts, columns, values))
        self.shape = (starts.size - 1, width)
        self.entries = int(starts[-1])
        self.pass_cost = costs.data_pass(self.entries, self.shape[0], dense=columns is None)
        self._splits: dict[int, list[slice]] = {}

    @classmethod
    def from_dense(cls, matrix: Array) -> StoredDesign:
        height, width = matrix.shape
        starts = np.arange(height + 1, dtype=np.uint64) * np.uint64(width)
        kind = _OneColumn if width == 1 else StoredDesign
        return kind(starts, None, np.ascontiguousarray(matrix).reshape(-1), width)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float64) if self.values is None else self.values.dtype

    @property
    def _kernels(self) -> Any:
        return dense if self.columns is None else rows

    def rebuilt(self, change: Callable[[StoredDesign], StoredDesign]) -> StoredDesign:
        return change(self)

    def bordered(self) -> tuple[StoredDesign, Vector]:
        """The rows that are stored, and what is added to each once it is padded with zeros."""
        return self, np.zeros(self.shape[1])

    def less(self, centers: Vector, *, far: bool) -> StoredDesign:
        """A dense design with these taken from its rows. If `far`, that cancels most digits."""
        return self.from_dense(self.matrix() - centers)

    def over_rows(
        self, task: Callable[[slice, Array], Any], work: float = 0, overhead: float = 0
    ) -> list[Any]:
        """Call `task(rows, their starts)` on ranges of rows, one for each thread."""
        pieces = thread_share(work or self.pass_cost, overhead)
        if pieces not in self._splits:
            self._splits[pieces] = split_rows(self.starts, pieces)
        calls = [(part, self.starts[part.start : part.stop + 1]) for part in self._splits[pieces]]
        return in_parallel(task, calls)

    def sum_over_rows(
        self,
        kernel: Callable[..., None],
        shape: tuple[int, ...],
        by_row: tuple[Array, ...],
        *shared: Any,
        work: float = 0,
    ) -> Array:
        """Run an accumulating kernel with one accumulator for each thread, and add them up."""

        def task(part: slice, starts: Array) -> Array:
            out = np.zeros(shape)
            kernel(starts, self.columns, self.values, *(a[part] for a in by_row), *shared, out)
            return out

        total, *others = self.over_rows(task, work, overhead=math.prod(shape) / 2)
        for other in others:
            in_slices(combine, 1.0, other.reshape(-1), 1.0, total.reshape(-1))
        return total

    def times(self, v: Vector) -> Vector:
        out = np.empty(self.shape[0])
        is_dense = self.columns is None and self.values is not None
        if is_dense and _LINE_ENTRIES * np.count_nonzero(v) < v.size:
            used = np.flatnonzero(v)
            self.over_rows(
                lambda part, starts: dense.times_some(starts, self.values, used, v, out[part]),
                work=_LINE_ENTRIES * (used.size + 1) * out.size,
            )
            return out
        self.over_rows(
            lambda part, starts: rows.times(starts, self.columns, self.values, v, out[part])
        )
        return out

    def transposed_times(self, u: Vector) -> Vector:
        return self.sum_over_rows(self._kernels.add_transposed_times, self.shape[1:], (u,))

    def gram_times(self, weights: Vector, v: Vector) -> Vector:
        return self.sum_over_rows(self._kernels.add_gram_times, self.shape[1:], (weights,), v)

    def gram_diagonal(self, weights: Vector) -> Vector:
        if self.values is None:
            return self.transposed_times(weights)
        return self.sum_over_rows(rows.add_gram_diagonal, self.shape[1:], (weights,))

    @cached_property
    def row_lengths(self) -> Vector:
        return np.diff(self.starts).astype(np.float64)

    @cached_property
    def row_squares(self) -> Vector:
        if self.values is None:
            return self.row_lengths
        out = np.empty(self.shape[0])
        self.over_rows(lambda part, starts: rows.row_squares(starts, self.values, out[part]))
        return out

    @cached_property
    def has_even_rows(self) -> bool:
        squares = self.row_squares
        return bool(squares.max(initial=0) * squares.size <= _EVEN * squares.sum())

    @cached_property
    def entry_pairs(self) -> float:
        """The multiply-adds of a sparse Gram matrix."""
        return costs.entry_pairs(dot(self.row_lengths, self.row_lengths), self.entries)

    @cached_property
    def _gram_costs(self) -> tuple[float, float]:
        """By pairs of entries, and by dense blocks."""
        height, width = self.shape
        by_pairs = math.inf if self.columns is None else costs.sparse_gram(self.entry_pairs, width)
        return by_pairs, costs.dense_gram(height * width, width)

    @property
    def gram_cost(self) -> float:  # type: ignore[override]
        return min(self._gram_costs)

    def gram(self, weights: Vector) -> Array:
        """A^T diag(weights) A as a dense array."""
        width = self.shape[1]
        by_pairs, by_blocks = self._gram_costs
        if by_pairs <= by_blocks or width <= _OWN_GRAM_WIDTH:
            kernel = (rows if by_pairs <= by_blocks else dense).add_half_gram
            half = self.sum_over_rows(kernel, (width, width), (weights,), work=self.gram_cost)
        else:
            half = self._half_gram_by_blocks(weights)
        full = half + half.T
        np.fill_diagonal(full, half.diagonal())
        return full

    def _half_gram_by_blocks(self, weights: Vector) -> Array:
        width = self.shape[1]
        curved = np.flatnonzero(weights)
        half = np.zeros((width, width), order="F")
        height = max(_LEAST_BLOCK_ROWS, _BLOCK_ENTRIES // max(width, 1))
        for first in range(0, curved.size if width else 0, height):
            chosen = curved[first : first + height]
            block = self.dense_rows(chosen) * np.sqrt(weights[chosen])[:, None]
            half = dsyrk(1.0, block.T, beta=1.0, c=half, overwrite_c=True)
        return half

    @cached_property
    def column_sizes(self) -> Array:
        counts = self.row_counts
        return self.sizes_of_columns(np.ones(self.shape[0]) if counts is None else counts)

    def sizes_of_columns(self, counts: Vector) -> Array:
        if self.columns is None:
            return self.sum_over_rows(dense.add_column_sizes, (2, self.shape[1]), (counts,))
        return self.sum_over_rows(rows.add_column_sizes, (self.shape[1], 2), (counts,)).T.copy()

    def matrix(self) -> Any:
        """A as a dense array or a CSR matrix, which may share memory and must not be changed."""
        if self.columns is None:
            return self.values.reshape(self.shape)
        values = np.ones(self.entries) if self.values is None else self.values
        return sp.csr_matrix((values, self.columns, self.starts.view(np.int64)), shape=self.shape)

    def dense_rows(self, part: slice | Array) -> Array:
        """A[part], which may share memory and must not be changed."""
        if self.columns is None:
            return self.matrix()[part]
        chosen = np.arange(*part.indices(self.shape[0])) if isinstance(part, slice) else part
        out = np.zeros((chosen.size, self.shape[1]), self.dtype)
        rows.expand_rows(self.starts, self.columns, self.values, chosen, out)
        return out

    def dense_columns(self, chosen: Array) -> Array:
        """A new array with a row for each chosen column. If it is sparse, they must differ."""
        if self.columns is not None:
            return self.select_columns(chosen).dense_rows(slice(None)).T.copy()
        out = np.empty((chosen.size, self.shape[0]), self.dtype)
        self.over_rows(
            lambda part, starts: dense.gather_columns(starts, self.values, chosen, part.start, out),
            work=(out.size + 1) * _LINE_ENTRIES / 4,
        )
        return out

    def stored_columns(self, chosen: Array) -> StoredDesign:
        if chosen.size == self.shape[1]:
            return self
        return self.select_columns(chosen) if chosen.size > 1 else super().stored_columns(chosen)

    def select_columns(self, chosen: Array) -> StoredDesign:
        if self.columns is None:
            return self.from_dense(self.matrix().take(chosen, axis=1))
        new_index = np.full(self.shape[1], -1, dtype=np.int32)
        new_index[chosen] = np.arange(chosen.size)
        new_starts = np.zeros(self.shape[0] + 1, dtype=np.uint64)
        self.over_rows(
            lambda part, starts: rows.count_kept(
                starts, self.columns, new_index, new_starts[1:][part]
            )
        )
        np.cumsum(new_starts, out=new_starts)
        columns = np.empty(int(new_starts[-1]), dtype=index_type(chosen.size))
        values = None if self.values is None else np.empty(columns.size, self.values.dtype)
        self.over_rows(
            lambda part, starts: rows.copy_kept(
                starts,
                self.columns,
                self.values,
                new_index,
                new_starts[part.start :],
                columns,
                values,
            )
        )
        return StoredDesign(new_starts, columns, values, chosen.size)


class _OneColumn(StoredDesign):
    """As for an intercept's part in a duality gap. A loop over rows would be all overhead."""

    @cached_property
    def _column(self) -> Vector:
        return self.values.astype(np.float64)

    def times(self, v: Vector) -> Vector:
        return self._column * v[0]

    def transposed_times(self, u: Vector) -> Vector:
        return np.array([dot(self._column, u)])

    def gram_diagonal(self, weights: Vector) -> Vector:
        return np.array([weighted_dot(self._column, weights, self._column)])

    def gram(self, weights: Vector) -> Array:
        return self.gram_diagonal(weights)[None]
