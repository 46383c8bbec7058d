"""Preconditioners for sparse Hessians, and for operators that come with a sparse approximation."""

import math
import weakref

import numpy as np
import scipy.sparse as sp

from .. import _costs as costs
from .._kernels.jit import Vector
from .._linalg.incomplete_cholesky import IncompleteCholesky
from .._linalg.multigrid import Multigrid, has_pyamg
from .._linalg.sparse_cholesky import SparseCholesky
from .dense import DenseCholesky
from .preconditioner import Inverse, Jacobi, Preconditioner
from .subproblem import Subproblem

# The least shift, as a share of each diagonal entry. With less, rounding would decide whether a
# singular Hessian can be factored, and the gradient's rounding error would push x along its null
# space. An approximate inverse can afford more than an exact one.
_LEAST_SHIFT = {"cholesky": 1e-14, "amg": 1e-10, "ic": 1e-8}


def _system(problem: Subproblem, lam: float, name: str) -> tuple[sp.csr_matrix, Vector]:
    """`hessian + lam B`, as a matrix and a shift. An operator B is stood in for by its diagonal."""
    matrix, metric = problem.hessian.approximation(), problem.metric
    if matrix is None:
        matrix = sp.csr_matrix(problem.hessian.matrix())
    diagonal = problem.hessian.diagonal()
    least = _LEAST_SHIFT[name] * (matrix.diagonal() if diagonal is None else diagonal)
    if metric.matrix is None:
        return matrix, np.maximum(lam * metric.diagonal, least)
    return matrix + lam * sp.csr_matrix(metric.matrix), least


def _size(problem: Subproblem) -> float:
    """The cost of a pass over the matrix of `_system`; infinite if there is none."""
    hessian, metric = problem.hessian, problem.metric.matrix
    matrix = hessian.approximation()
    if matrix is None and hessian.form is None:
        return math.inf
    entries = hessian.dim**2 if matrix is None else matrix.nnz
    return entries + hessian.dim + (0 if metric is None else metric.size)


class IncompleteFactor(Preconditioner):
    name = "ic"

    def __init__(self) -> None:
        self._incomplete = IncompleteCholesky()

    def build_cost(self, problem: Subproblem) -> float:
        return costs.incomplete_factor(self._incomplete.flops, _size(problem))

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        inverse = self._incomplete.factor(*_system(problem, lam, self.name))
        self.apply_cost = costs.incomplete_solve(self._incomplete.fill)
        return inverse


class AlgebraicMultigrid(Preconditioner):
    name = "amg"

    def build_cost(self, problem: Subproblem) -> float:
        modes = problem.hessian.near_null_space
        return costs.multigrid_setup(_size(problem), 1 if modes is None else modes.shape[1])

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        cycle = Multigrid(*_system(problem, lam, self.name), problem.hessian.near_null_space)
        self._latest = weakref.ref(cycle)  # the policy decides when its memory is freed
        self.apply_cost = costs.multigrid_cycle(cycle.cycle_work)
        return cycle

    def refresh(self, problem: Subproblem, lam: float) -> float:
        if (cycle := self._latest()) is not None and _size(problem) < math.inf:
            cycle.refresh(*_system(problem, lam, self.name))
            return costs.multigrid_refresh(_size(problem))
        return 0.0


class SparseFactor(Preconditioner):
    name = "cholesky"

    def __init__(self) -> None:
        self._cholesky: SparseCholesky | None = None

    def is_exact(self, problem: Subproblem) -> bool:
        return problem.hessian.form == "sparse" and problem.has_explicit_metric

    def least_cost(self, problem: Subproblem) -> float:
        if self._cholesky is not None:
            return self.build_cost(problem)
        return costs.sparse_analysis(_size(problem), problem.hessian.dim)

    def build_cost(self, problem: Subproblem) -> float:
        if _size(problem) == math.inf:
            return math.inf
        cholesky = self._analysis(problem)
        if not cholesky.fits:
            return math.inf
        return costs.sparse_factor(cholesky.flops, cholesky.fill, _size(problem))

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        cholesky = self._analysis(problem)
        problem.work.factorizations += 1
        try:
            inverse = cholesky.factor(*_system(problem, lam, self.name))
        except MemoryError as error:
            raise MemoryError(f"{error}; solver='auto' or 'cg' needs far less") from None
        self.apply_cost = costs.sparse_solve(cholesky.fill, problem.hessian.dim)
        return inverse

    def _analysis(self, problem: Subproblem) -> SparseCholesky:
        self._cholesky = self._cholesky or SparseCholesky(_system(problem, 1.0, self.name)[0])
        return self._cholesky


def named_preconditioner(name: str, problem: Subproblem) -> Preconditioner:
    """The preconditioner "amg" or "ic"."""
    if name == "amg" and not has_pyamg():
        raise ImportError("preconditioner='amg' needs PyAMG; install 'sn-sparse[amg]'")
    if _size(problem) == math.inf:
        raise ValueError(
            f"preconditioner={name!r} needs a matrix, but the Hessian is an operator; give the "
            "oracle a hessian_sparsity that holds all its entries, or a sparse "
            "hessian_approximation(x), or use preconditioner='auto'"
        )
    return AlgebraicMultigrid() if name == "amg" else IncompleteFactor()


def sparse_candidates(*, factors: bool, halfway: bool = False) -> list[Preconditioner]:
    """The rivals in the automatic choice; Cholesky only if `factors`."""
    multigrid = [AlgebraicMultigrid()] if has_pyamg() else []
    candidates = [Jacobi(halfway=halfway), IncompleteFactor(), *multigrid]
    return [*candidates, SparseFactor(), DenseCholesky()] if factors else candidates
