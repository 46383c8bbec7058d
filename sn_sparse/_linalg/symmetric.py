"""What the sparse factorizations share: the form of their input, and of a triangular factor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.jit import Array, Vector
from .._kernels.triangular import solve_factored

Solve = Callable[[Vector], Vector]


def canonical(matrix: Any) -> sparse.csr_matrix:
    """Float64 CSR with sorted, distinct indices. It may share arrays with the input."""
    matrix = sparse.csr_matrix(matrix, dtype=np.float64)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def with_values(pattern: sparse.csr_matrix, values: Array) -> sparse.csr_matrix:
    """A matrix that shares the index arrays of `pattern`."""
    return sparse.csr_matrix((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def unsigned(indices: Array) -> Array:
    """A view that spares kernels the check for negative indices."""
    return indices.view(f"u{indices.itemsize}")


def positive_diagonal(matrix: sparse.csr_matrix, shift: float | Vector = 0.0) -> Vector:
    """The diagonal plus `shift`, or LinAlgError if the matrix is plainly not positive definite."""
    diagonal = matrix.diagonal() + shift
    if not (
        (diagonal > 0).all() and np.isfinite(diagonal).all() and np.isfinite(matrix.data).all()
    ):
        raise np.linalg.LinAlgError("the matrix is not finite and positive definite")
    return diagonal


def equilibrate(matrix: sparse.csr_matrix, shift: float | Vector) -> tuple[Vector, Vector]:
    """The scale that gives `matrix + diag(shift)` a unit diagonal, and the scaled `matrix.data`."""
    scale = 1 / np.sqrt(positive_diagonal(matrix, shift))
    return scale, matrix.data * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]


def ldl_solver(starts: Array, rows: Array, values: Vector, pivots: Vector) -> Solve:
    """Solve with `L D L^T`, given the strict lower triangle of L by columns."""
    starts, rows = starts.astype(np.uint64), rows.astype(np.uint32, copy=False)

    def solve(rhs: Vector) -> Vector:
        x = np.array(rhs, dtype=np.float64)
        solve_factored(starts, rows, values, pivots, x)
        return x

    return solve
