"""The values of a symmetric matrix of known pattern, from one product for each colour.

Columns of one colour are added up in one product. If any two colours span only stars, each entry
stands alone in its row or in its mirror's. If they span a forest, fewer colours do, and entries
follow by substitution, which carries errors along the trees (Coleman and Cai, 1986).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.colouring import colour_acyclic, colour_stars, substitute
from .._kernels.jit import Array, Vector

Product = Callable[[Vector], Vector]

_SIGMAS = 4.0  # a value within so many errors of zero is zero
_HUB = 3.0  # times the mean degree: such vertices have the first pick of colours


class Pattern:
    """A symmetric pattern with a full diagonal. Each entry above the diagonal is an edge."""

    def __init__(self, upper: sparse.csr_matrix) -> None:
        """`upper` is canonical, and strictly above the diagonal."""
        self.upper, self.order = upper, upper.shape[0]
        self.lows = np.repeat(np.arange(self.order, dtype=np.int32), np.diff(upper.indptr))
        self.highs = upper.indices.astype(np.int32, copy=False)
        self._colours: dict[bool, Array] = {}

    @classmethod
    def holding(cls, matrix: Any) -> "Pattern":
        """The smallest that holds all stored entries of a sparse matrix, zeros too."""
        entries = sparse.coo_matrix(matrix)
        off = entries.row != entries.col
        rows, columns = entries.row[off], entries.col[off]
        ends = np.minimum(rows, columns), np.maximum(rows, columns)
        return cls(sparse.csr_matrix((np.ones(rows.size, dtype=bool), ends), shape=entries.shape))

    def on_edges(self, values: Array) -> sparse.csr_matrix:
        """The upper triangle with these values."""
        return sparse.csr_matrix((values, self.highs, self.upper.indptr), shape=self.upper.shape)

    def colours(self, direct: bool) -> Array:
        """A star colouring if `direct`, and else an acyclic one."""
        if direct not in self._colours:
            self._colours[direct] = self._coloured(direct)
        return self._colours[direct]

    def products(self, direct: bool) -> int:
        return int(self.colours(direct).max()) + 1

    def read(self, product: Product, noise: float, direct: bool) -> tuple[Vector, Vector, Vector]:
        """The diagonal, the edges' values, and how far each row may be off."""
        colours, n = self.colours(direct), self.order
        sums = np.empty((self.products(direct), n))
        for colour, row in enumerate(sums):
            row[:] = product((colours == colour).astype(np.float64))
        diagonal, sums = sums[colours, np.arange(n)], sums.ravel()
        tallies, found = np.zeros((sums.size, 2), np.int32), np.zeros((2, self.lows.size))
        variances, queue = np.square(noise * sums), np.empty(sums.size, np.int64)
        substitute(self.lows, self.highs, colours, sums, variances, tallies, queue, found)
        values, variances = found
        values[np.square(values) <= _SIGMAS**2 * variances] = 0.0
        by_row = np.bincount(self.lows, variances, n) + np.bincount(self.highs, variances, n)
        return diagonal, values, np.sqrt(by_row)

    def _coloured(self, direct: bool) -> Array:
        numbered = self.on_edges(np.arange(1, self.lows.size + 1, dtype=np.int32))
        graph = (numbered + numbered.T).tocsr()
        starts, neighbours, degrees = graph.indptr, graph.indices, np.diff(graph.indptr)
        order = np.argsort(np.where(degrees > _HUB * degrees.mean(), -degrees, 0), kind="stable")
        # A dense row takes a colour of its own, and saves a walk along it from each neighbour.
        dense = np.count_nonzero(degrees > max(math.sqrt(graph.nnz), _HUB * degrees.mean()))
        colours, rest = np.full(self.order, -1), order[dense:]
        if direct:
            width = 2 * math.ceil(degrees.mean()) + 8
            while not colour_stars(
                starts, neighbours, rest, colours, np.zeros((self.order, width), np.uint8)
            ):
                colours[:], width = -1, 2 * width
        else:
            forest = np.full((3, self.lows.size), -1, np.int32)
            forest[0] = np.arange(self.lows.size)
            colour_acyclic(starts, neighbours, graph.data - 1, rest, colours, forest)
        colours[order[:dense]] = colours.max() + 1 + np.arange(dense)
        return colours
