"""Hessians given as a matrix, as products, or as a sum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import permutations
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _costs as costs
from .._core.hessian import Hessian
from .._kernels.jit import Array, Vector
from .._linalg.symmetric import with_values

#: An operator of up to this order is turned into a matrix, a product a column, where that pays.
PROBING_LIMIT = 1000


class MatrixHessian(Hessian):
    """A dense float64 array or a canonical CSR matrix, which it owns."""

    matrix_cost = 0.0

    def __init__(self, matrix: Any) -> None:
        sparse = sp.issparse(matrix)
        super().__init__(
            matrix.shape[0], matrix.nnz if sparse else matrix.size / costs.DENSE_SPEEDUP
        )
        self.form = "sparse" if sparse else "dense"
        self._matrix = matrix

    def product(self, v: Vector) -> Vector:
        return self._matrix @ v

    @cached_property
    def _diagonal(self) -> Vector:
        return self._matrix.diagonal().copy()

    def diagonal(self) -> Vector:
        return self._diagonal

    def matrix(self) -> Any:
        return self._matrix

    def restrict(self, chosen: Array) -> Hessian:
        if self.form == "dense":
            return MatrixHessian(self._matrix[np.ix_(chosen, chosen)])
        block = MatrixHessian(self._matrix[chosen][:, chosen])
        block.near_null_space = super().restrict(chosen).near_null_space
        return block


class OperatorHessian(Hessian):
    """Products, with a diagonal and a sparse approximation that are fetched when first needed."""

    is_opaque = True

    def __init__(
        self,
        dim: int,
        product: Callable[[Vector], Vector],
        diagonal: Callable[[], Vector | None] = lambda: None,
        approximation: Callable[[], sp.csr_matrix | None] = lambda: None,
    ) -> None:
        super().__init__(dim, costs.OPERATOR * dim)
        self._product = product
        self._diagonal, self._approximation = cache(diagonal), cache(approximation)

    def product(self, v: Vector) -> Vector:
        return self._product(v)

    def diagonal(self) -> Vector | None:
        return self._diagonal()

    def approximation(self) -> sp.csr_matrix | None:
        return self._approximation()


class SumHessian(Hessian):
    def __init__(self, terms: Sequence[Hessian]) -> None:
        super().__init__(terms[0].dim, sum(term.product_cost for term in terms))
        self._terms = terms
        forms = {term.form for term in terms}
        self.form = None if None in forms else "dense" if "dense" in forms else "sparse"
        self.matrix_cost = sum(term.matrix_cost for term in terms) + self.product_cost
        self.is_opaque = any(term.is_opaque for term in terms)
        self.noise = max(term.noise for term in terms)
        spaces = (term.near_null_space for term in terms)
        self.near_null_space = next((space for space in spaces if space is not None), None)
        if self.is_opaque and all(t.sparsity is not None or t.form == "sparse" for t in terms):
            patterns = [term.matrix() if term.form else term.sparsity for term in terms]
            self.sparsity = _add([with_values(p, np.ones(p.nnz, bool)) for p in patterns])

    def product(self, v: Vector) -> Vector:
        return _add([term.product(v) for term in self._terms])

    def diagonal(self) -> Vector | None:
        diagonals = [term.diagonal() for term in self._terms]
        return None if any(diagonal is None for diagonal in diagonals) else _add(diagonals)

    @cached_property
    def _matrix(self) -> Any:
        dense = self.form == "dense"
        return _add([term.toarray() if dense else term.matrix() for term in self._terms])

    def matrix(self) -> Any:
        return self._matrix if self.form else super().matrix()

    def approximation(self) -> sp.csr_matrix | None:
        if self.form == "sparse":
            return self._matrix
        parts = [term.approximation() for term in self._terms]
        if all(part is None for part in parts):
            return None
        for position, term in enumerate(self._terms):
            if parts[position] is None and (diagonal := term.diagonal()) is not None:
                parts[position] = sp.diags(diagonal, format="csr")
        return _add([part for part in parts if part is not None])

    def restrict(self, chosen: Array) -> Hessian:
        return sum_of([term.restrict(chosen) for term in self._terms])


def sum_of(terms: Sequence[Hessian]) -> Hessian:
    """The sum, in which a term takes in those that its structure has room for."""
    for first, second in permutations(range(len(terms)), 2):
        if (merged := terms[first].plus(terms[second])) is not None:
            return sum_of([merged, *(t for k, t in enumerate(terms) if k not in (first, second))])
    return terms[0] if len(terms) == 1 else SumHessian(terms)


def as_ridge(hessian: Hessian) -> Vector | None:
    """The diagonal of a Hessian that is known to be nothing else, and not negative."""
    if hessian.form is None or hessian.matrix_cost > 0:
        return None
    matrix = hessian.matrix()
    diagonal, count = matrix.diagonal(), (matrix != 0).sum()
    return diagonal if count == np.count_nonzero(diagonal > 0) else None


def from_products(product: Callable[[Vector], Vector], order: int) -> Array:
    """The matrix of a symmetric operator."""
    columns = np.array([product(unit) for unit in np.eye(order)])
    return (columns + columns.T) / 2


def _add(parts: Sequence[Any]) -> Any:
    return sum(parts[1:], start=parts[0])
