"""Preconditioners for sparse Hessians, and for operators that come with a sparse approximation."""

import math

import scipy.sparse as sp

from .._linalg.sparse_cholesky import SparseCholesky
from .model import Model
from .preconditioner import Inverse, Jacobi, Preconditioner


def _shifted(model: Model, lam: float) -> sp.csr_matrix:
    metric = model.metric
    added = sp.diags(metric.diagonal) if metric.matrix is None else sp.csr_matrix(metric.matrix)
    return model.hessian.approximation() + lam * added


class SparseFactor(Preconditioner):
    name = "cholesky"

    def __init__(self) -> None:
        self._cholesky: SparseCholesky | None = None

    def is_exact(self, model: Model) -> bool:
        metric = model.metric
        return model.hessian.form == "sparse" and (metric.is_diagonal or metric.matrix is not None)

    def least_cost(self, model: Model) -> float:
        return 20 * model.hessian.product_cost

    def build_cost(self, model: Model) -> float:
        if self._cholesky is None:
            if model.hessian.approximation() is None:
                return math.inf
            self._cholesky = SparseCholesky(_shifted(model, 1.0))
        cholesky = self._cholesky
        return cholesky.flops / 4 + 30 * cholesky.fill if cholesky.fits else math.inf

    def build(self, model: Model, lam: float) -> Inverse:
        matrix = _shifted(model, lam)
        self._cholesky = self._cholesky or SparseCholesky(matrix)
        self.apply_cost = 2.0 * self._cholesky.fill
        model.work.factorizations += 1
        return self._cholesky.factor(matrix)


def named_preconditioner(name: str, model: Model) -> Preconditioner:
    """The preconditioner "amg" or "ic"."""
    raise ValueError(f"preconditioner={name!r} is not available")


def sparse_rungs(model: Model, *, factors: bool) -> list[Preconditioner]:
    """The ladder of the automatic choice, from cheap to strong; Cholesky only if `factors`."""
    return [Jacobi(), SparseFactor()] if factors else [Jacobi()]
