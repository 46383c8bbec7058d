"""Preconditioners for sparse Hessians, and for operators that come with a sparse approximation.

Costs are in multiply-adds of a sparse pass, with constants fitted to the gallery's problems.
"""

import math
import weakref

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Vector
from .._linalg.incomplete_cholesky import IncompleteCholesky
from .._linalg.multigrid import Multigrid
from .._linalg.sparse_cholesky import SparseCholesky
from .dense import DenseCholesky
from .preconditioner import Inverse, Jacobi, Preconditioner
from .subproblem import Subproblem

# The least shift, as a share of each diagonal entry. With less, rounding would decide whether a
# singular Hessian can be factored, and the gradient's rounding error would push x along its null
# space. An approximate inverse can afford more than an exact one.
_LEAST_SHIFT = {"cholesky": 1e-14, "amg": 1e-10, "ic": 1e-8}


def _system(subproblem: Subproblem, lam: float, name: str) -> tuple[sp.csr_matrix, Vector]:
    """`hessian + lam B`, as a matrix and a shift. An operator B is stood in for by its diagonal."""
    matrix, metric = subproblem.hessian.approximation(), subproblem.metric
    if matrix is None:
        matrix = sp.csr_matrix(subproblem.hessian.matrix())
    diagonal = subproblem.hessian.diagonal()
    least = _LEAST_SHIFT[name] * (matrix.diagonal() if diagonal is None else diagonal)
    if metric.matrix is None:
        return matrix, np.maximum(lam * metric.diagonal, least)
    return matrix + lam * sp.csr_matrix(metric.matrix), least


def _size(subproblem: Subproblem) -> float:
    """The cost of a pass over the matrix of `_system`; infinite if there is none."""
    hessian, metric = subproblem.hessian, subproblem.metric.matrix
    matrix = hessian.approximation()
    if matrix is None and hessian.form is None:
        return math.inf
    entries = hessian.dim**2 if matrix is None else matrix.nnz
    return entries + hessian.dim + (0 if metric is None else metric.size)


class IncompleteFactor(Preconditioner):
    name = "ic"

    def __init__(self) -> None:
        self._incomplete = IncompleteCholesky()

    def build_cost(self, subproblem: Subproblem) -> float:
        return 20 * _size(subproblem) + 2 * self._incomplete.flops + 2e5

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        inverse = self._incomplete.factor(*_system(subproblem, lam, self.name))
        self.apply_cost = 2.5 * self._incomplete.fill + 5e3
        return inverse


class AlgebraicMultigrid(Preconditioner):
    name = "amg"

    def build_cost(self, subproblem: Subproblem) -> float:
        modes = subproblem.hessian.near_null_space
        return 90 * _size(subproblem) * (1 if modes is None else modes.shape[1]) + 2.5e6

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        cycle = Multigrid(*_system(subproblem, lam, self.name), subproblem.hessian.near_null_space)
        self._latest = weakref.ref(cycle)  # the policy decides when its memory is freed
        self.apply_cost = 1.3 * cycle.cycle_work + 4e4
        return cycle

    def refresh(self, subproblem: Subproblem, lam: float) -> float:
        if (cycle := self._latest()) is not None and _size(subproblem) < math.inf:
            cycle.refresh(*_system(subproblem, lam, self.name))
            return 10 * _size(subproblem)
        return 0.0


class SparseFactor(Preconditioner):
    name = "cholesky"

    def __init__(self) -> None:
        self._cholesky: SparseCholesky | None = None

    def is_exact(self, subproblem: Subproblem) -> bool:
        metric = subproblem.metric
        return subproblem.hessian.form == "sparse" and (
            metric.is_diagonal or metric.matrix is not None
        )

    def least_cost(self, subproblem: Subproblem) -> float:
        if self._cholesky is not None:
            return self.build_cost(subproblem)
        # Only graphs that are nearly trees factor for less than the analysis costs.
        size = _size(subproblem)
        return (20 if size <= 4.5 * subproblem.hessian.dim else 150) * size + 3e5

    def build_cost(self, subproblem: Subproblem) -> float:
        if _size(subproblem) == math.inf:
            return math.inf
        cholesky = self._analysis(subproblem)
        if not cholesky.fits:
            return math.inf
        return cholesky.flops / 3 + 20 * cholesky.fill + 20 * _size(subproblem) + 3e5

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        cholesky = self._analysis(subproblem)
        subproblem.work.factorizations += 1
        try:
            inverse = cholesky.factor(*_system(subproblem, lam, self.name))
        except MemoryError as error:
            raise MemoryError(f"{error}; solver='auto' or 'cg' needs far less") from None
        self.apply_cost = 2.0 * cholesky.fill + 10 * subproblem.hessian.dim
        return inverse

    def _analysis(self, subproblem: Subproblem) -> SparseCholesky:
        self._cholesky = self._cholesky or SparseCholesky(_system(subproblem, 1.0, self.name)[0])
        return self._cholesky


def named_preconditioner(name: str, subproblem: Subproblem) -> Preconditioner:
    """The preconditioner "amg" or "ic"."""
    if _size(subproblem) == math.inf:
        raise ValueError(
            f"preconditioner={name!r} needs a matrix, but the Hessian is an operator; give the "
            "oracle a sparse hessian_approximation(x), or use preconditioner='auto'"
        )
    return AlgebraicMultigrid() if name == "amg" else IncompleteFactor()


def sparse_candidates(*, factors: bool) -> list[Preconditioner]:
    """The rivals in the automatic choice; Cholesky only if `factors`."""
    candidates = [Jacobi(), IncompleteFactor(), AlgebraicMultigrid()]
    return [*candidates, SparseFactor(), DenseCholesky()] if factors else candidates
