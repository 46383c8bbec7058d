"""The Hessian of a linear model."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Array, Vector
from .._kernels.vectors import add_product
from .design import Design, StoredDesign
from .hessian import DENSE_LIMIT, Form, Hessian

# A sparse Gram matrix is offered while it cannot outgrow the data by more than this factor.
_SPARSE_GROWTH = 16
# SciPy's sparse product takes this long for each pair of entries, in multiply-adds of a pass.
_SPARSE_PAIR_COST = 20


class GramHessian(Hessian):
    """`A^T diag(weights) A + diag(ridge)`, with weights and ridge that are not negative."""

    def __init__(self, design: Design, weights: Vector, ridge: Vector) -> None:
        super().__init__(design.shape[1], 1.5 * design.pass_cost + design.shape[1])
        self.design, self.weights, self.ridge = design, weights, ridge

    @cached_property
    def form(self) -> Form:  # type: ignore[override]
        design = self.design
        if isinstance(design, StoredDesign) and design.columns is not None:
            modest = min(_SPARSE_GROWTH * design.entries, self.dim**2 / 8)
            if design.entry_pairs <= modest and self.dim > 500:
                return "sparse"
        return "dense" if self.dim <= DENSE_LIMIT and np.isfinite(design.gram_cost) else None

    @cached_property
    def matrix_cost(self) -> float:  # type: ignore[override]
        if self.form == "sparse":
            return _SPARSE_PAIR_COST * self.design.gram_cost
        return self.design.gram_cost + 3.0 * self.dim**2 if self.form else np.inf

    def product(self, v: Vector) -> Vector:
        out = self.design.gram_times(self.weights, v)
        add_product(1.0, self.ridge, v, out)
        return out

    @cached_property
    def _diagonal(self) -> Vector | None:
        data_part = self.design.gram_diagonal(self.weights)
        return None if data_part is None else data_part + self.ridge

    def diagonal(self) -> Vector | None:
        return self._diagonal

    @cached_property
    def _matrix(self) -> Any:
        if self.form == "sparse" and isinstance(self.design, StoredDesign):
            scaled = sp.diags(np.sqrt(self.weights)) @ self.design.matrix()
            matrix = sp.csr_matrix(scaled.T @ scaled + sp.diags(self.ridge))
            matrix.sum_duplicates()
            return matrix
        matrix = self.design.gram(self.weights)
        matrix.flat[:: self.dim + 1] += self.ridge
        return matrix

    def matrix(self) -> Any:
        return self._matrix if self.form else super().matrix()

    def restrict(self, chosen: Array) -> "GramHessian":
        return GramHessian(self.design.select_columns(chosen), self.weights, self.ridge[chosen])
