"""A Hessian is an operator that may offer more: a diagonal, a matrix, a block of itself."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._inputs.checks import as_vector
from .._kernels.jit import Array, Vector
from .._kernels.vectors import padded

Form = Literal["dense", "sparse"] | None
# The largest order of a dense matrix that is formed unasked: 288 MB.
DENSE_LIMIT = 6000


class Gram(NamedTuple):
    """`A^T diag(weights) A + diag(ridge)`, for a design A whose rows are stored here."""

    design: Any
    weights: Vector
    ridge: Vector


class Hessian(LinearOperator):
    """A symmetric operator. A step solver asks it what more it offers."""

    #: What `matrix` returns; None if there is no explicit matrix, or if it would be too large.
    form: Form = None
    matrix_cost: float = math.inf
    #: At most how many entries forming it would add to the memory in use.
    matrix_size: float = 0.0
    near_null_space: Array | None = None
    #: The relative error of a product, where that is more than double precision's rounding.
    noise = 0.0
    gram: Gram | None = None
    #: Whether the ridge alone sets most eigenvalues.
    is_wide = False
    #: Whether its entries are known only through products, and if given, where they may be.
    is_opaque = False
    sparsity: Any = None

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

    def wide_diagonals(self) -> tuple[Vector, Vector] | None:
        """If it `is_wide`: roughly the diagonal, and what one row alone would give."""
        return None

    def plus(self, other: Hessian) -> Hessian | None:
        """The sum, if it has this Hessian's structure."""
        return None

    def preconditioners(self) -> list[Any]:
        """Preconditioners that know this Hessian's structure, from cheap to strong."""
        return []

    def inexact(self, error: float) -> Hessian:
        """A cheaper stand-in that is off by about this share in each direction, or itself."""
        return self

    def restrict(self, chosen: Array) -> Hessian:
        """The block of the given rows and columns, for increasing indices."""
        return _Block(self, chosen)

    def toarray(self) -> Array:
        """The Hessian as a new dense array."""
        matrix = self.matrix()
        return matrix.toarray() if sp.issparse(matrix) else matrix.copy()

    def _matvec(self, v: Array) -> Vector:
        return self.product(as_vector(v, "the vector", self.dim, finite=False))

    def _adjoint(self) -> Hessian:
        return self


class _Block(Hessian):
    def __init__(self, whole: Hessian, chosen: Array) -> None:
        super().__init__(chosen.size, whole.product_cost)
        self._whole, self._chosen, self.noise = whole, chosen, whole.noise
        if whole.near_null_space is not None:
            self.near_null_space = whole.near_null_space[chosen]

    def product(self, v: Vector) -> Vector:
        return self._whole.product(padded(v, self._chosen, self._whole.dim))[self._chosen]

    def diagonal(self) -> Vector | None:
        whole = self._whole.diagonal()
        return None if whole is None else whole[self._chosen]

    @cached_property
    def _approximation(self) -> sp.csr_matrix | None:
        whole = self._whole.approximation()
        return None if whole is None else whole[self._chosen][:, self._chosen]

    def approximation(self) -> sp.csr_matrix | None:
        return self._approximation
