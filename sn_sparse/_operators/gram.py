"""The Hessian of a linear model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT, Form, Gram, Hessian
from .._kernels.jit import Array, Vector
from .._kernels.rows import sample_rows
from .._kernels.threads import in_slices
from .._kernels.vectors import add_product, dot
from .design import Design, StoredDesign
from .design_input import as_design
from .hessians import as_ridge

# A sparse Gram matrix is offered while it cannot outgrow the data by more than this factor.
_SPARSE_GROWTH = 16
# It must also be this much smaller than the dense one, and of more than this order.
_SPARSE_SAVING, _SPARSE_FROM = 8, 500
# With fewer than this many rows for each column, the ridge sets most eigenvalues.
WIDE = 4
# Rows are sampled only from this many entries on, and never down to much fewer than these rows,
# and only if at most this share of the entries is left.
_SAMPLING_FROM, _LEAST_SAMPLE, _WORTH_SAMPLING = 100_000, 1000, 0.9
# A step that must be more accurate than this gets the true Hessian.
_EXACT_BELOW = 1e-6

_stacks: WeakKeyDictionary[Design, WeakKeyDictionary[Design, Design]] = WeakKeyDictionary()


class GramHessian(Hessian):
    """`A^T diag(weights) A + diag(ridge)`, with weights and ridge that are not negative."""

    def __init__(
        self,
        design: Design,
        weights: Vector,
        ridge: Vector,
        share: float = 1.0,
        cautious: Callable[[], Vector] | None = None,
    ) -> None:
        """`share` is the part of A's entries that lies in rows with a weight. `cautious` gives
        weights that model a long step better than the true ones do.
        """
        self._cautious = cautious or (lambda: weights)
        super().__init__(
            design.shape[1], costs.gram_product(share * design.pass_cost, design.shape)
        )
        self.design, self.weights, self.ridge, self._share = design, weights, ridge, share
        self.is_opaque = not isinstance(design, StoredDesign)
        if isinstance(design, StoredDesign):
            self.gram = Gram(design, weights, ridge)
            self.is_wide = design.shape[0] < WIDE * self.dim and bool(ridge.any())

    @cached_property
    def form(self) -> Form:  # type: ignore[override]
        design: Any = self.design
        if self.gram is not None and design.columns is not None:
            modest = min(_SPARSE_GROWTH * design.entries, self.dim**2 / _SPARSE_SAVING)
            if design.entry_pairs <= modest and self.dim > _SPARSE_FROM:
                return "sparse"
        return "dense" if self.dim <= DENSE_LIMIT and np.isfinite(design.gram_cost) else None

    @cached_property
    def matrix_cost(self) -> float:  # type: ignore[override]
        if self.form == "sparse":
            return costs.SPARSE_PAIR * self.design.gram_cost
        copying = costs.DENSE_COPY * self.dim**2
        return self._share * self.design.gram_cost + copying if self.form else np.inf

    @property
    def matrix_size(self) -> float:  # type: ignore[override]
        design: Any = self.design
        return 2 * design.entry_pairs if self.form == "sparse" else self.dim**2

    def product(self, v: Vector) -> Vector:
        out = self.design.gram_times(self.weights, v)
        in_slices(add_product, 1.0, self.ridge, v, out)
        return out

    @cached_property
    def _diagonal(self) -> Vector | None:
        data_part = self.design.gram_diagonal(self.weights)
        return None if data_part is None else data_part + self.ridge

    def diagonal(self) -> Vector | None:
        return self._diagonal

    @cached_property
    def _matrix(self) -> Any:
        design: Any = self.design  # only a stored one has a form
        if self.form == "sparse":
            scaled = sp.diags(np.sqrt(self.weights)) @ design.matrix()
            matrix = sp.csr_matrix(scaled.T @ scaled + sp.diags(self.ridge))
            matrix.sum_duplicates()
            return matrix
        matrix = design.gram(self.weights)
        matrix.flat[:: self.dim + 1] += self.ridge
        return matrix

    def matrix(self) -> Any:
        return self._matrix if self.form else super().matrix()

    def inexact(self, error: float) -> "GramHessian":
        weights = self._cautious() if error > _EXACT_BELOW else self.weights
        weights, share = sampled_rows(self.design, weights, self.ridge, error) or (weights, 1.0)
        return (
            self
            if weights is self.weights
            else GramHessian(self.design, weights, self.ridge, share)
        )

    def wide_diagonals(self) -> tuple[Vector, Vector] | None:
        if self.gram is None or not self.is_wide:
            return None
        design, weight = self.gram.design, float(self.weights.mean())
        # Among rows of like length the mean weight will do for each, which saves a pass.
        even = design.has_even_rows
        diagonal: Any = self.ridge + weight * design.column_sizes[1] if even else self._diagonal
        return diagonal, self.ridge + weight * design.mean_squares

    def plus(self, other: Hessian) -> Hessian | None:
        if self.gram and isinstance(other, GramHessian) and other.gram:
            return GramHessian(
                _stacked(self.gram.design, other.gram.design),
                np.append(self.weights, other.weights),
                self.ridge + other.ridge,
                cautious=lambda: np.append(self._cautious(), other._cautious()),
            )
        if (ridge := as_ridge(other)) is None:
            return None
        return GramHessian(self.design, self.weights, self.ridge + ridge, cautious=self._cautious)

    def share_of(self, own: Design, parts: int) -> "GramHessian":
        """One of several terms that add up to this Hessian, given the rows that it weights."""
        return GramHessian(own, self.weights, self.ridge / parts, cautious=self._cautious)

    def restrict(self, chosen: Array) -> "GramHessian":
        return GramHessian(self.design.select_columns(chosen), self.weights, self.ridge[chosen])


def _stacked(upper: StoredDesign, lower: StoredDesign) -> Design:
    """A copy of the rows of both, which is made once and lasts as long as both do."""
    known = _stacks.setdefault(upper, WeakKeyDictionary())
    if lower not in known:
        parts = [upper.matrix(), lower.matrix()]
        is_dense = upper.columns is None and lower.columns is None
        whole = np.vstack(parts) if is_dense else sp.vstack([*map(sp.csr_matrix, parts)])
        known[lower] = as_design(whole, "the sum's data")
    return known[lower]


def sampled_rows(
    design: Design, weights: Vector, ridge: Vector, error: float
) -> tuple[Vector, float] | None:
    """Weights that sample the rows whose curvature is small beside the ridge, and the share of the
    entries that they keep; None where that would save little.
    """
    if (
        not isinstance(design, StoredDesign)
        or design.entries <= _SAMPLING_FROM
        or error <= _EXACT_BELOW
    ):
        return None
    # An intercept may go unpenalized: every row informs it, so any sample will do.
    least = float(ridge[:-1].min(initial=ridge[-1] or np.inf))
    if not 0 < least < np.inf:
        return None
    threshold = min(2 * error * least, dot(weights, design.row_squares) / _LEAST_SAMPLE)
    if not 0 < threshold < np.inf:
        return None
    sampled = np.empty_like(weights)
    # A phase that varies with the point keeps the same rows from being left out every time.
    phase = float(weights.sum() / threshold) % 1.0
    entries = sample_rows(weights, design.row_squares, threshold, phase, design.starts, sampled)
    share = entries / design.entries
    return (sampled, share) if share < _WORTH_SAMPLING else None
