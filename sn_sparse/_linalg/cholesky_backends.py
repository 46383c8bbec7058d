"""The libraries that factor a sparse matrix: CHOLMOD through either interface, or SuperLU.

Each is built from a pattern and then factors any number of matrices with exactly that pattern
and a unit diagonal.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from .._costs import SUPERNODAL_COLUMN
from .._kernels.jit import Array, Vector
from .cholmod_runtime import runtime_of
from .symmetric import Solve, ldl_solver, with_values

NOT_DEFINITE = "the matrix is not positive definite"
# A function of each of OpenBLAS, MKL, BLIS, FlexiBLAS and Accelerate.
_TUNED = ("openblas_get_config", "MKL_Get_Version", "bli_init", "flexiblas_list", "vDSP_dotprD")


def find_cholmod() -> Any:
    """The module `sksparse.cholmod`, or None if it is missing or cannot be loaded."""
    try:
        return import_module("sksparse.cholmod")
    except (ImportError, ValueError):  # ValueError: it was built against another NumPy
        return None


def has_tuned_blas(cholmod: Any) -> bool:
    runtime = runtime_of(getattr(cholmod, "__file__", None))
    return any(map(runtime.links_to, _TUNED))


class Cholmod:
    """Factors with scikit-sparse, 0.4 or 0.5."""

    def __init__(self, cholmod: Any, pattern: sparse.csr_matrix, fill: float, flops: float) -> None:
        self._cholmod = cholmod
        # Both interfaces take the factor's index type from the matrix.
        index = np.int64 if max(4 * fill, pattern.nnz) >= 2**31 else np.int32
        self._indices, self._indptr = pattern.indices.astype(index), pattern.indptr.astype(index)
        mode = "supernodal" if flops > SUPERNODAL_COLUMN * fill else "simplicial"
        self._is_new = hasattr(cholmod, "CholeskyFactor")
        matrix = self._matrix(np.ones(pattern.nnz))
        if self._is_new:
            self._symbolic = self._call(
                partial(cholmod.CholeskyFactor, supernodal_mode=mode), matrix
            )
        else:
            self._symbolic = self._call(partial(cholmod.analyze, mode=mode), matrix)

    def factor(self, values: Vector) -> Solve:
        return self._call(
            self._factor_new if self._is_new else self._factor_old, self._matrix(values)
        )

    def _factor_old(self, matrix: sparse.csc_matrix) -> Solve:
        factor = self._symbolic.cholesky(matrix)
        if not (factor.D() > 0).all():  # the simplicial L D L^T accepts negative pivots
            raise np.linalg.LinAlgError(NOT_DEFINITE)
        return factor.solve_A

    def _factor_new(self, matrix: sparse.csc_matrix) -> Solve:
        # A copy, also because 0.5.0 turns the factor simplicial for every later use.
        factor = self._symbolic.copy()
        factor.factorize(matrix, ldl=False)
        if not factor.rcond > 0:
            raise np.linalg.LinAlgError(NOT_DEFINITE)
        if factor.rcond >= matrix.shape[0] * np.finfo(float).eps:
            return factor.solve
        # Its own solve would now warn every time, though nearly singular systems are ordinary here.
        lower = sparse.csc_matrix(factor.get_factor(kind="LL", lower=True))
        roots = lower.diagonal()
        unit = sparse.csc_matrix(sparse.tril(lower, -1) @ sparse.diags(1 / roots))
        solve = ldl_solver(unit.indptr, unit.indices, unit.data, roots**2)
        return _permuted(solve, factor.get_perm())

    def _matrix(self, values: Vector) -> sparse.csc_matrix:
        n = len(self._indptr) - 1
        matrix = sparse.csc_matrix((values, self._indices, self._indptr), shape=(n, n))
        matrix.indices, matrix.indptr = self._indices, self._indptr  # the constructor narrows them
        return matrix

    def _call(self, function: Callable[[Any], Any], matrix: sparse.csc_matrix) -> Any:
        # Not a context manager: its generator would keep a failed factor in a reference cycle.
        try:
            return runtime_of(getattr(self._cholmod, "__file__", None)).call(function, matrix)
        except self._cholmod.CholmodNotPositiveDefiniteError:
            raise np.linalg.LinAlgError(NOT_DEFINITE) from None
        except self._cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError("CHOLMOD ran out of memory") from error


class SuperLU:
    """Factors with SciPy's LU, held to the diagonal pivots of a given order."""

    def __init__(self, pattern: sparse.csr_matrix, order: Array) -> None:
        self._order = order
        # Permuting the entries' numbers once tells where each value goes from then on.
        self._sources = with_values(pattern, np.arange(pattern.nnz))[order][:, order]
        self._sources.sort_indices()

    def factor(self, values: Vector) -> Solve:
        from scipy.sparse.linalg import splu

        matrix = with_values(self._sources, values[self._sources.data]).T
        options = {"SymmetricMode": True, "Equil": False}
        try:
            lu = splu(matrix, "NATURAL", diag_pivot_thresh=0.0, options=options)
        except RuntimeError as error:
            if "singular" not in str(error):
                raise MemoryError("SuperLU ran out of memory") from error
            raise np.linalg.LinAlgError(NOT_DEFINITE) from None
        # It leaves the diagonal only at a zero pivot. Otherwise U's diagonal is the D of L D L^T.
        if not (np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()):
            raise np.linalg.LinAlgError(NOT_DEFINITE)
        return _permuted(lu.solve, self._order)


def _permuted(solve: Solve, order: Array) -> Solve:
    def solve_in_order(rhs: Vector) -> Vector:
        x = np.empty(len(rhs))
        x[order] = solve(rhs[order])
        return x

    return solve_in_order
