"""Solving with `A^T D A + E` through the sparser matrix `[E, S^T; S, -I]`, S = D^(1/2) A.

Eliminating the rows of A first would give `A^T D A + E`, and its columns first `I + S E^-1 S^T`.
A minimum degree order mixes the two: it takes the cheaper side wherever they differ, and leaves
dense rows and columns to the end, where they cause no fill. E is a diagonal, or a sparse matrix.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._kernels.jit import Vector
from .._kernels.minimum_degree import minimum_degree
from .._kernels.quasidefinite import elimination_tree, factor_rows
from .memory import factor_budget
from .symmetric import Solve, ldl_solver

_BYTES_PER_ENTRY = 12
_MULTIPLICATIONS_BETWEEN_PAUSES = 1e8


class AugmentedSystem:
    """One order for every D and E. `fill` and `flops` are bounds: rows of weight 0 cost nothing."""

    def __init__(self, matrix: sparse.csr_matrix, corner: sparse.csr_matrix | None = None) -> None:
        """`corner` is the strict lower triangle of E, if that is not a diagonal."""
        height, width = matrix.shape
        corner = sparse.csr_matrix((width, width)) if corner is None else corner
        size, entries = height + width, sparse.vstack([corner, matrix], format="csr").tocoo()
        ends = entries.row.astype(np.int64), entries.col
        half = sparse.csr_matrix((np.ones(entries.nnz, dtype=bool), ends), shape=(size, size))
        graph = half + half.T
        self._order, self.fill, self.flops = minimum_degree(
            graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False)
        )
        self.fits = _BYTES_PER_ENTRY * self.fill <= factor_budget()
        place = np.argsort(self._order)
        later, earlier = (
            np.maximum(*(place[e] for e in ends)),
            np.minimum(*(place[e] for e in ends)),
        )
        by_row = np.argsort(later, kind="stable")
        self._starts = np.searchsorted(later[by_row], np.arange(size + 1)).astype(np.uint64)
        self._columns = earlier[by_row].astype(np.uint32)
        self._values, self._sources = entries.data[by_row], entries.row[by_row]
        self._unknowns = place[:width]
        self._corner = np.flatnonzero(by_row < corner.nnz)
        self._corner_sources = by_row[self._corner]

    def refill(self, corner: Vector) -> None:
        """New values for the stored entries of the corner."""
        self._values[self._corner] = corner[self._corner_sources]

    def factor(self, weights: Vector, diagonal: Vector, pause: Callable[[], None]) -> Solve:
        """Invert `A^T diag(weights) A + diag(diagonal)`, calling `pause` now and then.

        The result's relative error is about the rounding of the first term over the second.
        """
        size, unknowns = self._order.size, self._unknowns
        values = self._values * np.append(np.ones(unknowns.size), np.sqrt(weights))[self._sources]
        full_diagonal = np.full(size, -1.0)
        full_diagonal[unknowns] = diagonal
        parent, lengths = elimination_tree(self._starts, self._columns, values)
        heads = np.append(0, np.cumsum(lengths)).astype(np.uint64)
        self.fill, self.flops = float(heads[-1]), float(np.square(lengths, dtype=float).sum())
        factor = heads, np.empty(heads[-1], np.uint32), np.empty(heads[-1]), np.empty(size)
        matrix, ends, done = (self._starts, self._columns, values, full_diagonal), heads.copy(), 0
        while done < size:
            pause()
            done = factor_rows(matrix, parent, factor, ends, done, _MULTIPLICATIONS_BETWEEN_PAUSES)
        solve = ldl_solver(*factor)

        def solve_for_unknowns(right_side: Vector) -> Vector:
            padded = np.zeros(size)
            padded[unknowns] = right_side
            return solve(padded)[unknowns]

        return solve_for_unknowns
