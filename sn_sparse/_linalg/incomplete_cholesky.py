"""Incomplete Cholesky with a drop tolerance, a bound on memory, and a shift against breakdown."""

from typing import Any

import numpy as np

from .._kernels.jit import Vector
from .._kernels.triangular import incomplete_ldl
from .symmetric import Solve, canonical, equilibrate, ldl_solver

_DROP = 1e-2  # entries of the unit triangle below this are discarded
_EXTRA_PER_COLUMN = 5
_FIRST_SHIFT = 1e-3
_HUB = 10  # times the mean length. A column costs its length squared, so none keeps more.


class IncompleteCholesky:
    """Builds positive definite approximations to a series of similar matrices.

    Dropping entries can make a pivot negative even though the matrix is definite. The diagonal
    is then raised, by a share that doubles until the factorization goes through (Manteuffel).
    After `factor`, `fill` is the factor's number of entries and `flops` what it took to compute.
    """

    def __init__(self) -> None:
        self.fill = self.flops = self.boost = 0.0

    def factor(self, matrix: Any, shift: float | Vector = 0.0) -> Solve:
        """Approximately solve with `matrix + diag(shift)`; LinAlgError if plainly indefinite."""
        matrix = canonical(matrix)
        n = matrix.shape[0]
        scale, values = equilibrate(matrix, shift)
        indptr, indices = (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int32, copy=False),
        )
        room = np.minimum(np.diff(indptr), _HUB * matrix.nnz // n) + _EXTRA_PER_COLUMN
        size = int(room.sum())
        factor = np.empty(n + 1, np.uint64), np.empty(size, np.uint32), np.empty(size), np.empty(n)
        # Start a little below what the last matrix needed.
        self.boost = self.boost / 2 if self.boost > _FIRST_SHIFT else 0.0
        self.flops = 0.0
        while True:
            done, work = incomplete_ldl(indptr, indices, values, self.boost, _DROP, room, factor)
            self.flops += 2 * work
            if done:
                break
            # No definite matrix has scaled entries above 1, so none needs more than this.
            if self.boost > np.diff(indptr).max():
                self.boost = 0.0
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            self.boost = max(2 * self.boost, _FIRST_SHIFT)
        self.fill = float(factor[0][-1]) + n
        solve = ldl_solver(*factor)
        return lambda rhs: scale * solve(scale * rhs)
