"""Solving with `A^T D A + E` through the sparser matrix `[E, S^T; S, -I]`, S = D^(1/2) A.

Eliminating the rows of A first would give `A^T D A + E`, and its columns first `I + S E^-1 S^T`.
A minimum degree order mixes the two: it takes the cheaper side wherever they differ, and leaves
dense rows and columns to the end, where they cause no fill. E is a diagonal, or a sparse matrix.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._kernels.jit import Array, Vector
from .._kernels.minimum_degree import minimum_degree
from .._kernels.quasidefinite import elimination_tree, factor_rows
from .memory import factor_budget
from .symmetric import Solve, ldl_solver

_BYTES_PER_ENTRY = 12
_LEAST_PIVOT = 1e-15  # over its diagonal entry
_MULTIPLICATIONS_BETWEEN_PAUSES = 4e8


class AugmentedSystem:
    """One order for every D and E. `fill` and `flops` are bounds: rows of weight 0 cost nothing."""

    def __init__(
        self,
        matrix: sparse.csr_matrix,
        corner: sparse.csr_matrix | None = None,
        most_flops: float = np.inf,
    ) -> None:
        """`corner` is the strict lower triangle of E, if that is not a diagonal.

        Ordering may be given up, and then nothing `fits`, once `most_flops` is out of reach.
        """
        height, width = matrix.shape
        corner = sparse.csr_matrix((width, width)) if corner is None else corner
        size, entries = height + width, sparse.vstack([corner, matrix], format="csr").tocoo()
        ends = entries.row.astype(np.int64), entries.col
        half = sparse.csr_matrix((np.ones(entries.nnz, dtype=bool), ends), shape=(size, size))
        graph = half + half.T
        self._order, self.fill, self.flops = minimum_degree(
            graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False), most_flops
        )
        self.fits = _BYTES_PER_ENTRY * self.fill <= factor_budget()
        if self.fill == np.inf:
            return
        self._place = place = np.argsort(self._order)
        places = place[ends[0]], place[ends[1]]
        # Each entry's number, sorted into the rows of the lower triangle.
        numbered = np.arange(entries.nnz), (np.maximum(*places), np.minimum(*places))
        lower = sparse.csr_matrix(numbered, shape=(size, size))
        self._starts, by_row = lower.indptr.astype(np.uint64), lower.data
        self._columns = lower.indices.astype(np.uint32)
        self._values, self._sources = entries.data[by_row], entries.row[by_row]
        self._corner = np.flatnonzero(by_row < corner.nnz)
        self._corner_sources = by_row[self._corner]
        self._full_tree: tuple[Array, Array] | None = None

    def refill(self, corner: Vector) -> None:
        """New values for the stored entries of the corner."""
        self._values[self._corner] = corner[self._corner_sources]

    def factor(self, weights: Vector, diagonal: Vector, pause: Callable[[], None]) -> Solve:
        """Invert `A^T diag(weights) A + diag(diagonal)`, calling `pause` now and then.

        The result's relative error is about the rounding of the first term over the second.
        """
        solve, unknowns = self._factor(weights, diagonal, pause), self._place[: diagonal.size]

        def solve_for_unknowns(right_side: Vector) -> Vector:
            padded = np.zeros(self._order.size)
            padded[unknowns] = right_side
            return solve(padded)[unknowns]

        return solve_for_unknowns

    def factor_whole(self, weights: Vector, diagonal: Vector, pause: Callable[[], None]) -> Solve:
        """Invert `[diag(diagonal), A^T; A, -diag(1 / weights)]`, for positive weights."""
        solve = self._factor(weights, diagonal, pause)
        scale = np.append(np.ones(diagonal.size), np.sqrt(weights))
        return lambda right_side: scale * solve((scale * right_side)[self._order])[self._place]

    def _factor(self, weights: Vector, diagonal: Vector, pause: Callable[[], None]) -> Solve:
        size = self._order.size
        values = self._values * np.append(np.ones(diagonal.size), np.sqrt(weights))[self._sources]
        full_diagonal = np.full(size, -1.0)
        full_diagonal[self._place[: diagonal.size]] = diagonal
        parent, lengths = self._tree(values)
        heads = np.append(0, np.cumsum(lengths)).astype(np.uint64)
        self.fill, self.flops = float(heads[-1]), float(np.square(lengths, dtype=float).sum())
        factor = heads, np.empty(heads[-1], np.uint32), np.empty(heads[-1]), np.empty(size)
        matrix, ends, done = (self._starts, self._columns, values, full_diagonal), heads.copy(), 0
        floors = np.abs(full_diagonal)
        if self._corner.size:  # eliminating within E lowers its pivots
            floors[self._place[: diagonal.size]] *= _LEAST_PIVOT
        while done < size:
            pause()
            done = factor_rows(
                matrix, floors, parent, factor, ends, done, _MULTIPLICATIONS_BETWEEN_PAUSES
            )
        return ldl_solver(*factor)

    def _tree(self, values: Vector) -> tuple[Array, Array]:
        if not values.all():
            return elimination_tree(self._starts, self._columns, values)
        self._full_tree = self._full_tree or elimination_tree(self._starts, self._columns, values)
        return self._full_tree
