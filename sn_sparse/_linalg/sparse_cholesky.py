"""Sparse Cholesky factors: one analysis for many matrices, and their cost known in advance."""

from typing import Any

import numpy as np
from scipy import sparse

from .. import _costs as costs
from .._kernels.jit import Array, Vector
from .._kernels.minimum_degree import minimum_degree
from .cholesky_backends import Cholmod, SuperLU, find_cholmod, has_tuned_blas
from .memory import factor_budget
from .symmetric import Solve, canonical, equilibrate, with_values

# Peak bytes per entry of L. SuperLU holds L and U, and copies both to show its pivots.
_CHOLMOD_BYTES, _SUPERLU_BYTES = 24, 64
_SUPERLU_MAX_FILL = 2**29  # it has only 32-bit indices
# Entries that come and go, as when SciPy drops zeros, are all kept up to this growth.
_UNION = 1.2


class SparseCholesky:
    """Factors symmetric positive definite matrices, given with both triangles.

    Construction only orders the pattern, in time and memory close to linear. Then `fill` is the
    number of entries that a factor will have, `flops` the operations to compute it, which count
    for less with a tuned BLAS, and `fits` whether there is memory for it. `factor` accepts any
    pattern, and analyzes again if it must.
    """

    def __init__(self, matrix: Any) -> None:
        self._cholmod = find_cholmod()
        self._backend: Cholmod | SuperLU | None = None
        self._analyze(_symmetric_pattern(canonical(matrix)))

    @property
    def uses_cholmod(self) -> bool:
        return self._cholmod is not None

    @property
    def bytes(self) -> float:
        return self.fill * (_CHOLMOD_BYTES if self.uses_cholmod else _SUPERLU_BYTES)

    @property
    def fits(self) -> bool:
        return self.bytes <= self._budget and (self.uses_cholmod or self.fill < _SUPERLU_MAX_FILL)

    def factor(self, matrix: Any, shift: float | Vector = 0.0) -> Solve:
        """Return a function that solves with `matrix + diag(shift)`; earlier ones stay valid.

        Raises LinAlgError unless that sum is positive definite, and MemoryError, before any
        numeric work, unless the factor fits.
        """
        values = self.adapt(matrix)
        if not self.fits:
            raise MemoryError(
                f"a Cholesky factor of this matrix needs about {self.bytes / 2**30:.1f} GiB, "
                "too large a share of the memory"
            )
        scale, values = equilibrate(with_values(self._pattern, values), shift)
        values[self._diagonal] = 1.0
        if self._backend is None:
            self._backend = (
                Cholmod(self._cholmod, self._pattern, self.fill, self._flops)
                if self.uses_cholmod
                else SuperLU(self._pattern, self._order)
            )
        solve = self._backend.factor(values)
        return lambda rhs: scale * solve(scale * rhs)

    def adapt(self, matrix: Any) -> Vector:
        """Make the analysis, and so the estimates, hold for `matrix`; return its values there.

        Factoring entries outside the analyzed pattern would be silently wrong.
        """
        matrix, known = canonical(matrix), self._pattern
        if np.array_equal(matrix.indptr, known.indptr) and np.array_equal(
            matrix.indices, known.indices
        ):
            return matrix.data
        places = self._places(matrix)
        if places is None or 2 * (matrix.nnz + matrix.shape[0]) < known.nnz:
            pattern = _symmetric_pattern(matrix)
            union = pattern + known if pattern.shape == known.shape else pattern
            self._analyze(union if union.nnz < _UNION * pattern.nnz else pattern)
            places = self._places(matrix)
        values = np.zeros(self._pattern.nnz)
        values[places] = matrix.data
        return values

    def _analyze(self, pattern: sparse.csr_matrix) -> None:
        self._pattern = pattern
        self._diagonal = np.flatnonzero(_rows(pattern) == pattern.indices)
        self._order, self.fill, self._flops = minimum_degree(
            pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32, copy=False)
        )
        tuned = has_tuned_blas(self._cholmod)
        self.flops = costs.tuned_flops(self._flops, self.fill) if tuned else self._flops
        self._budget = factor_budget()
        self._backend = None

    def _places(self, matrix: sparse.csr_matrix) -> Array | None:
        """Where the analyzed pattern keeps each entry of `matrix`, if it has them all."""
        if matrix.shape != self._pattern.shape:
            return None
        known, wanted = (_rows(m) * m.shape[0] + m.indices for m in (self._pattern, matrix))
        places = np.searchsorted(known, wanted)  # in range, as the last diagonal entry is known
        return places if np.array_equal(known[places], wanted) else None


def _rows(matrix: sparse.csr_matrix) -> Array:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))


def _symmetric_pattern(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Every stored entry, zero or not, with its mirror image and the diagonal."""
    stored = with_values(matrix, np.ones(matrix.nnz, dtype=bool))
    return stored + stored.T + sparse.identity(matrix.shape[0], dtype=bool, format="csr")
