"""A Hessian is an operator that may offer more: a diagonal, a matrix, a block of itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._kernels.jit import Array, Vector
from .checks import as_vector

Form = Literal["dense", "sparse"] | None
# The largest order of a dense matrix that is formed unasked: 288 MB.
DENSE_LIMIT = 6000


class Hessian(LinearOperator):
    """A symmetric operator. Costs count the multiply-adds of a sparse pass."""

    #: What `matrix` returns; None if there is no explicit matrix, or if it would be too large.
    form: Form = None
    matrix_cost: float = math.inf
    near_null_space: Array | None = None
    #: The relative error of a product, where that is more than double precision's rounding.
    noise = 0.0

    def __init__(self, dim: int, product_cost: float) -> None:
        super().__init__(np.float64, (dim, dim))
        self.dim, self.product_cost = dim, product_cost

    def product(self, v: Vector) -> Vector:
        """A new array that holds the product with a contiguous float64 vector."""
        raise NotImplementedError

    def diagonal(self) -> Vector | None:
        return None

    def matrix(self) -> Any:
        """The dense array or canonical CSR matrix that `form` promises. It must not be changed."""
        raise ValueError(f"this Hessian of order {self.dim} is not offered as an explicit matrix")

    def approximation(self) -> sp.csr_matrix | None:
        """A sparse matrix to precondition with."""
        return self.matrix() if self.form == "sparse" else None

    def preconditioners(self) -> list[Any]:
        """Preconditioners that know this Hessian's structure, from cheap to strong."""
        return []

    def coarse(self, error: float) -> Hessian:
        """A cheaper stand-in that is off by about this share in each direction, or itself."""
        return self

    def restrict(self, chosen: Array) -> Hessian:
        """The block of the given rows and columns, for increasing indices."""

        def product(v: Vector) -> Vector:
            padded = np.zeros(self.dim)
            padded[chosen] = v
            return self.product(padded)[chosen]

        def diagonal() -> Vector | None:
            whole = self.diagonal()
            return None if whole is None else whole[chosen]

        def approximation() -> sp.csr_matrix | None:
            whole = self.approximation()
            return None if whole is None else whole[chosen][:, chosen]

        block = OperatorHessian(chosen.size, product, diagonal, approximation)
        block.product_cost, block.noise = self.product_cost, self.noise
        return self._share_null_space(block, chosen)

    def _share_null_space(self, block: Hessian, chosen: Array) -> Hessian:
        if self.near_null_space is not None:
            block.near_null_space = self.near_null_space[chosen]
        return block

    def toarray(self) -> Array:
        """The Hessian as a new dense array."""
        matrix = self.matrix()
        return matrix.toarray() if sp.issparse(matrix) else matrix.copy()

    def _matvec(self, v: Array) -> Vector:
        return self.product(as_vector(v, "the vector", self.dim, finite=False))

    def _adjoint(self) -> Hessian:
        return self


class MatrixHessian(Hessian):
    """A dense float64 array or a canonical CSR matrix, which it owns."""

    matrix_cost = 0.0

    def __init__(self, matrix: Any) -> None:
        sparse = sp.issparse(matrix)
        super().__init__(matrix.shape[0], matrix.nnz if sparse else matrix.size / 4)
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
        return self._share_null_space(MatrixHessian(self._matrix[chosen][:, chosen]), chosen)


class OperatorHessian(Hessian):
    """Products, with a diagonal and a sparse approximation that are fetched when first needed."""

    def __init__(
        self,
        dim: int,
        product: Callable[[Vector], Vector],
        diagonal: Callable[[], Vector | None] = lambda: None,
        approximation: Callable[[], sp.csr_matrix | None] = lambda: None,
    ) -> None:
        super().__init__(dim, 10.0 * dim)
        self._product, self._fetch_diagonal = product, diagonal
        self._fetch_approximation = approximation

    def product(self, v: Vector) -> Vector:
        return self._product(v)

    @cached_property
    def _diagonal(self) -> Vector | None:
        return self._fetch_diagonal()

    @cached_property
    def _approximation(self) -> sp.csr_matrix | None:
        return self._fetch_approximation()

    def diagonal(self) -> Vector | None:
        return self._diagonal

    def approximation(self) -> sp.csr_matrix | None:
        return self._approximation


class SumHessian(Hessian):
    def __init__(self, terms: Sequence[Hessian]) -> None:
        super().__init__(terms[0].dim, sum(term.product_cost for term in terms))
        self._terms = terms
        forms = {term.form for term in terms}
        self.form = None if None in forms else "dense" if "dense" in forms else "sparse"
        self.matrix_cost = sum(term.matrix_cost for term in terms) + self.product_cost
        self.noise = max(term.noise for term in terms)
        spaces = (term.near_null_space for term in terms)
        self.near_null_space = next((space for space in spaces if space is not None), None)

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
        return SumHessian([term.restrict(chosen) for term in self._terms])


def _add(parts: Sequence[Any]) -> Any:
    return sum(parts[1:], start=parts[0])
