"""Smoothed aggregation multigrid, as a symmetric positive definite preconditioner.

PyAMG finds the aggregates and fits the near-null space to them. Its solvers are not used: they
draw on NumPy's global generator, change the warning filters, and cannot bound the coarse levels'
fill, and our cycle reads each matrix half as often.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.jit import Array, Vector
from .._kernels.multigrid import Rows, ascend, descend, split, strong_jacobi
from .symmetric import canonical, positive_diagonal, unsigned

_STRENGTH = 0.2
_COARSEST = 80  # unknowns, solved densely
_MAX_GROWTH = 8  # a product may cost this many times its level's entries
_STALLED = 0.8  # a coarse level that keeps more of the unknowns is not worth having
# Beside a unit diagonal: what rounding cannot make negative, and floors that keep a level definite.
_NEGATIVE, _LEAST_DIAGONAL, _LEAST_EIGENVALUE = -1e-8, 1e-14, 1e-12


def has_pyamg() -> bool:
    """Without it there are no coarse levels, and a cycle is only symmetric Gauss-Seidel."""
    return find_spec("pyamg") is not None


class Multigrid:
    """A hierarchy for `matrix + diag(shift)`; calling it runs one cycle.

    The columns of `near_null_space` are what the matrix nearly annihilates; by default, constants.
    `cycle_work` counts the matrix entries that a cycle reads. Raises LinAlgError if the matrix
    shows that it is indefinite.
    """

    def __init__(
        self, matrix: Any, shift: float | Vector = 0.0, near_null_space: Array | None = None
    ) -> None:
        matrix = canonical(matrix)
        diagonal = positive_diagonal(matrix, shift)
        self._root = _Level(matrix, diagonal, near_null_space)
        self.cycle_work = self._root.cycle_work

    def __call__(self, rhs: Vector) -> Vector:
        return self._root.cycle(np.ascontiguousarray(rhs, dtype=np.float64))

    def refresh(self, matrix: Any, shift: float | Vector = 0.0) -> None:
        """Smooth with new values, of any pattern, and keep the coarse levels: still definite."""
        matrix = canonical(matrix)
        self._root.set_values(matrix, positive_diagonal(matrix, shift))


class _Level:
    """`diagonal` replaces the diagonal of `matrix`, which saves forming the shifted matrix."""

    def __init__(self, matrix: sparse.csr_matrix, diagonal: Vector, modes: Array | None) -> None:
        n = len(diagonal)
        self._coarse: _Level | None = None
        self._coarse_size = 0
        self._coarse_matrix: sparse.csr_matrix | None = None
        self._interpolation = _rows(sparse.csr_matrix((n, 1)))
        self._triangles = _room_for(matrix), _room_for(matrix)
        self.set_values(matrix, diagonal)
        self.cycle_work = 2.0 * (matrix.nnz + n)
        if n > _COARSEST and has_pyamg():
            self._coarsen(matrix, diagonal, modes)

    def set_values(self, matrix: sparse.csr_matrix, diagonal: Vector) -> None:
        self._inverse = _dense_inverse(matrix, diagonal) if len(diagonal) <= _COARSEST else None
        if matrix.nnz > len(self._triangles[0][1]):
            self._triangles = _room_for(matrix), _room_for(matrix)
        split(_rows(matrix), diagonal, *self._triangles)
        self._smoother = *self._triangles, diagonal

    def cycle(self, rhs: Vector) -> Vector:
        if self._inverse is not None:
            return self._inverse @ rhs
        residual = np.zeros(self._coarse_size)
        x = descend(*self._smoother, self._interpolation, rhs, residual)
        correction = residual if self._coarse is None else self._coarse.cycle(residual)
        if self._coarse is not None and self._coarse_matrix is not None:
            correction += self._coarse.cycle(residual - self._coarse_matrix @ correction)
        ascend(*self._smoother, self._interpolation, rhs, correction, x)
        return x

    def _coarsen(self, matrix: sparse.csr_matrix, diagonal: Vector, modes: Array | None) -> None:
        from pyamg.aggregation.aggregate import standard_aggregation
        from pyamg.aggregation.tentative import fit_candidates

        starts, columns, values = step = _room_for(matrix)
        strong_jacobi(_rows(matrix), diagonal, _STRENGTH if modes is None else 0.0, step)
        jacobi = sparse.csr_matrix(
            (values, columns.view(np.int32), starts.astype(np.int32)), shape=matrix.shape
        )
        tentative = standard_aggregation(jacobi)[0]
        if tentative.nnz and modes is not None:
            tentative, modes = fit_candidates(tentative, modes)
        if not tentative.nnz or tentative.shape[1] > _STALLED * len(diagonal):
            return  # Gauss-Seidel has to do alone
        tentative = sparse.csr_matrix(tentative, dtype=np.float64)
        shift = diagonal - matrix.diagonal()
        if shift.any():
            matrix = matrix + sparse.diags(shift, format="csr")
        # On graphs with no geometry, smoothing the interpolation would make the next level dense.
        interpolation = jacobi @ tentative
        coarse = _galerkin(matrix, interpolation, _MAX_GROWTH * matrix.nnz)
        if coarse is None:
            interpolation = tentative
            coarse = tentative.T.tocsr() @ (matrix @ tentative)
        # Empty columns, and rounding in a singular direction, leave no trustworthy diagonal.
        size = interpolation.multiply(interpolation).T @ diagonal
        coarse_diagonal = coarse.diagonal()
        if (coarse_diagonal < _NEGATIVE * size).any():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        coarse_diagonal = np.maximum(coarse_diagonal, np.where(size > 0, _LEAST_DIAGONAL * size, 1))
        self._coarse = below = _Level(coarse, coarse_diagonal, modes)
        self._interpolation, self._coarse_size = _rows(interpolation), coarse.shape[0]
        self.cycle_work += 2 * interpolation.nnz
        # Where it is cheap, a second visit keeps the convergence from fading with depth.
        if below._coarse is not None and 2 * below.cycle_work < self.cycle_work:
            self._coarse_matrix = coarse
            self.cycle_work += below.cycle_work + coarse.nnz
        self.cycle_work += below.cycle_work


def _galerkin(
    matrix: sparse.csr_matrix, interpolation: sparse.csr_matrix, limit: float
) -> sparse.csr_matrix | None:
    """`P^T A P`, or None if either of its products would take more than `limit` operations."""
    widths = np.diff(interpolation.indptr).astype(np.int64)
    if widths @ np.diff(matrix.indptr) > 2 * limit:
        return None
    half = matrix @ interpolation
    if min(widths @ np.diff(half.indptr), _MAX_GROWTH * interpolation.shape[1] ** 2) > limit:
        return None
    return interpolation.T.tocsr() @ half


def _dense_inverse(matrix: sparse.csr_matrix, diagonal: Vector) -> Array:
    scale = 1 / np.sqrt(diagonal)
    dense = scale[:, None] * matrix.toarray() * scale
    np.fill_diagonal(dense, 1.0)
    values, vectors = np.linalg.eigh(dense)
    vectors *= scale[:, None]
    # Sizes keep it definite whatever rounding did. CG finds any true negative curvature itself.
    return vectors / np.maximum(abs(values), _LEAST_EIGENVALUE) @ vectors.T


def _room_for(matrix: sparse.csr_matrix) -> Rows:
    """Allocated here since NumPy, unlike Numba, asks for huge pages. Unused ones cost nothing."""
    n, size = matrix.shape[0], matrix.nnz + matrix.shape[0]
    return np.empty(n + 1, np.uint64), np.empty(size, np.uint32), np.empty(size)


def _rows(matrix: sparse.csr_matrix) -> Rows:
    columns = unsigned(matrix.indices).astype(np.uint32, copy=False)
    return matrix.indptr.astype(np.uint64), columns, matrix.data
