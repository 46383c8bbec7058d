"""What a few columns tell of a symmetric operator: whether it is sparse, and perhaps its pattern.

On a grid, entries lie on a few diagonals. One column shows their offsets, and one product with
scattered columns shows whether these hold elsewhere. A row that they do not explain is the next
column to look at: that finds other components of a vector field, periodic edges and dense rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._kernels.jit import Array
from .colouring import Product

_LONGEST = 300  # entries in a sparse column; a refresh would take over half as many products
_SHORT = 8  # entries that count as few in a matrix of any order
_SIGMAS = 8.0  # times the noise of the largest entry: what lies below may have leaked from it
_MOST_COLUMNS, _MOST_SCATTERED = 10, 200
_SPACING = 10  # rows for each that the scattered columns reach, so that few are explained by luck
_UNEXPLAINED = 0.4  # the share of them beyond which there is no stencil
_CROWDED = 30  # a length that is dear, and much too low if the scattered columns fill most rows
_PADDING = 3  # offsets for each entry of a column, beyond which hashing is cheaper


@dataclass(frozen=True)
class Survey:
    #: About the mean number of entries in a column.
    length: float
    #: Whether the noise of large entries reaches all rows, as it does through an FFT.
    leaks: bool
    #: The predicted entries above the diagonal, or None if no offsets repeat.
    upper: sparse.csr_matrix | None


def longest_sparse_column(order: int) -> int:
    return max(_SHORT, min(_LONGEST, order // 4))


def survey(product: Product, order: int, noise: float, rng: np.random.Generator) -> Survey | None:
    """None if the operator is dense."""
    columns = _Columns(product, order, noise)
    if not any(columns.add(int(j)) for j in rng.integers(order // 4, order - order // 4, 2)):
        return None
    count = np.clip(order // (_SPACING * max(columns.longest, 1)), 2, _MOST_SCATTERED)
    # The ends are corners of a grid. The first column's rows include all dense ones.
    scattered = np.append(rng.integers(order, size=count), [0, order - 1])
    (first,) = columns.sparse.values()
    scattered = np.setdiff1d(scattered, np.append(first, columns.dense))
    rows = np.setdiff1d(columns.reach(scattered, rng.uniform(1, 2, scattered.size)), scattered)
    length = 1 + rows.size / max(scattered.size, 1)
    for _ in range(_MOST_COLUMNS):
        offsets = columns.offsets()
        explained = np.add.outer(scattered, np.append(offsets, -offsets))
        left = np.setdiff1d(rows, np.append(explained, columns.dense))
        if 2 * offsets.size > _PADDING * columns.longest:
            break
        if left.size == 0:
            return Survey(length, columns.leaks, _upper(order, offsets, columns.dense))
        is_typical = 2 * columns.longest >= length
        if is_typical and left.size > max(_UNEXPLAINED * rows.size, _SHORT):
            break
        # A dense row would have shown in the first column. This one is part of a dense block.
        if not columns.add(column := int(left[left.size // 2])) and column not in first:
            return None
    # Convolutions leak, and they are stencils. Here the faint entries are more likely real.
    if columns.leaks or (2 * rows.size > order and length > _CROWDED):
        return None
    return Survey(length, False, None)


class _Columns:
    def __init__(self, product: Product, order: int, noise: float) -> None:
        self._product, self._order, self._noise = product, order, noise
        self.sparse: dict[int, Array] = {}
        self.dense: list[int] = []
        self.leaks, self.longest = False, 0

    def reach(self, columns: Array | int, weights: Array | float = 1.0) -> Array:
        """The rows in which these columns have entries."""
        probe = np.zeros(self._order)
        probe[columns] = weights
        sizes = np.abs(self._product(probe))
        clear = np.flatnonzero(sizes > _SIGMAS * self._noise * sizes.max())
        if not self.sparse:
            self.leaks = int(np.count_nonzero(sizes)) > longest_sparse_column(self._order)
        return clear if self.leaks else np.flatnonzero(sizes)

    def add(self, column: int) -> bool:
        """Look at one column. Returns whether it is sparse."""
        rows = self.reach(column)
        if rows.size > longest_sparse_column(self._order):
            self.dense.append(column)
            return False
        self.sparse[column], self.longest = rows, max(self.longest, rows.size)
        return True

    def offsets(self) -> Array:
        """The distances from the diagonal at which entries were seen."""
        seen = [np.abs(np.setdiff1d(rows, self.dense) - j) for j, rows in self.sparse.items()]
        return np.setdiff1d(np.concatenate(seen), [0])


def _upper(order: int, offsets: Array, dense: list[int]) -> sparse.csr_matrix:
    columns = np.add.outer(np.arange(order, dtype=np.int32), offsets.astype(np.int32))
    inside = columns < order
    starts = np.append(0, np.cumsum(inside.sum(axis=1)))
    upper = sparse.csr_matrix((inside[inside], columns[inside], starts), shape=(order, order))
    for hub in dense:
        others = np.delete(np.arange(order), hub)
        ends = np.minimum(others, hub), np.maximum(others, hub)
        upper += sparse.csr_matrix((np.ones(others.size, dtype=bool), ends), shape=upper.shape)
    return upper
