"""Factors of `H + D^T W D`, whose second term a large rho makes the hard one.

So the first factor after the diagonal takes that term whole, with only the diagonal of H. The
next takes H too. Each is sparse, dense, or in the space of the rows, whichever costs least.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT, Hessian
from .._core.work import Work
from .._kernels.jit import Array, Vector
from .._kernels.vectors import padded
from .._linalg.augmented import AugmentedSystem
from .._operators.design import StoredDesign
from .._operators.design_input import as_design
from .._operators.hessians import PROBING_LIMIT, from_products
from .._steps.dense import cholesky
from .._steps.preconditioner import Inverse, Jacobi, Preconditioner
from .._steps.subproblem import Subproblem

# The share of the diagonal that is added, for a factor to keep a few digits. CG finds the rest.
_SHIFT = 1e-14
# This multiple of its diagonal entry holds an unknown still.
_HELD = 1e20
# The cost of finding an order is spread over this many factors.
_FEW = 10

#: From `(a, b)` to the `(x, y)` with `(H + diagonal) x + D^T y = a` and `D x - y / weights = b`.
SaddleInverse = Callable[[Vector, Vector], tuple[Vector, Vector]]


class Parts(NamedTuple):
    """`design^T diag(weights) design + diag(diagonal)`, plus what `smooth` has off its diagonal."""

    design: StoredDesign
    weights: Vector
    diagonal: Vector
    smooth: Hessian | None
    #: The unknowns of a block, if not all.
    free: Array | None = None


class Factors:
    """The two factors of a run: with the diagonal of H, and with all of it."""

    def __init__(self) -> None:
        self.of_rows, self.of_all = Factor(whole=False), Factor(whole=True)

    def candidates(self) -> list[Preconditioner]:
        return [Jacobi(), self.of_rows, self.of_all]


class _Order:
    """An augmented system whose corner holds every entry that H has had so far."""

    def __init__(self) -> None:
        self.system: AugmentedSystem | None = None
        self._keys = np.zeros(0, np.int64)
        self._filled: Hessian | None = None

    def of(self, parts: Parts) -> AugmentedSystem:
        if self.system is not None and self._filled is parts.smooth:
            return self.system
        size = parts.diagonal.size
        lower = sp.coo_matrix((size, size))
        if parts.smooth is not None:
            lower = sp.tril(parts.smooth.approximation(), -1)
        keys = lower.row.astype(np.int64) * size + lower.col
        if self.system is None or not (
            np.array_equal(keys, self._keys) or np.isin(keys, self._keys).all()
        ):
            merged = np.sort(np.append(self._keys, keys))  # many times faster than `union1d`
            self._keys = merged[np.diff(merged, prepend=-1) > 0]
            entries = np.ones(self._keys.size), divmod(self._keys, size)
            corner = sp.csr_matrix(entries, lower.shape)
            self.system = AugmentedSystem(sp.csr_matrix(parts.design.matrix()), corner)
        self.system.refill(padded(lower.data, np.searchsorted(self._keys, keys), self._keys.size))
        self._filled = parts.smooth
        return self.system


class Factor(Preconditioner):
    name = "factor"

    def __init__(self, *, whole: bool) -> None:
        self._order, self._is_whole = _Order(), whole
        self._transposed: Any = None

    def _own(self, parts: Parts) -> Parts:
        return parts if self._is_whole else parts._replace(smooth=None)

    def least_cost(self, problem: Subproblem) -> float:
        return self.price(_parts_of(problem), analyze=False, uses=1)[0]

    def build_cost(self, problem: Subproblem) -> float:
        return self.price(_parts_of(problem), analyze=True)[0]

    def price(self, parts: Parts, *, analyze: bool, uses: int = _FEW) -> tuple[float, str]:
        """The cheapest kind. Unless it may `analyze`, the sparse one's cost is a low guess."""
        design, weights, diagonal, smooth, _ = parts = self._own(parts)
        best, size = (math.inf, ""), diagonal.size
        if self._is_whole and smooth is None:
            return best
        if size <= DENSE_LIMIT:
            forming = 0.0 if smooth is None else smooth.matrix_cost + costs.DENSE_COPY * size**2
            if smooth is not None and smooth.form is None:
                probing = size * costs.iteration(smooth.product_cost, size)
                forming = probing if size <= PROBING_LIMIT else math.inf
            best = forming + design.gram_cost + costs.dense_factor(size), "cholesky"
        if smooth is None and (height := int(np.count_nonzero(weights))) <= min(DENSE_LIMIT, size):
            best = min(best, (_row_space_cost(design, height), "row-cholesky"))
        if design.columns is None or (smooth is not None and smooth.form == "dense"):
            return best
        forming, entries = 0.0, design.entries
        if smooth is not None:
            forming = smooth.matrix_cost if smooth.form else 0.0
            if analyze or not forming:
                if (corner := smooth.approximation()) is None:
                    return best
                entries += corner.nnz // 2
        price = forming + costs.augmented_analysis(entries, design.shape) / uses
        price += costs.augmented_factor(0.0, entries, entries, sum(design.shape))
        is_ordered = self._order.system is not None
        if is_ordered or (analyze and price < best[0]):
            system = self._order.of(parts) if analyze else self._order.system
            assert system is not None
            price = costs.augmented_factor(system.flops, system.fill, entries, sum(design.shape))
            price = forming + price if system.fits else math.inf
        return min(best, (price, "augmented"))

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        design, weights, diagonal, _, free = parts = _parts_of(problem)
        whole, size = design.gram_diagonal(weights) + diagonal, diagonal.size
        if free is None:
            diagonal = diagonal + lam * problem.metric.diagonal
        else:
            diagonal, of_free = _HELD * whole, diagonal[free]
            diagonal[free] = of_free + lam * problem.metric.diagonal
        solve = self.saddle(parts._replace(diagonal=diagonal + _SHIFT * whole), problem.work)
        zeros = np.zeros(weights.size)
        if free is None:
            return lambda v: solve(v, zeros)[0]
        return lambda v: solve(padded(v, free, size), zeros)[0][free]

    def saddle(self, parts: Parts, work: Work) -> SaddleInverse:
        self.name = self.price(parts, analyze=True)[1]
        design, weights, diagonal, _, _ = parts = self._own(parts)
        work.factorizations += 1
        if self.name == "cholesky":
            self.apply_cost = diagonal.size**2 / 2 + design.pass_cost
            return _by_columns(parts)
        if self.name == "row-cholesky":
            self.apply_cost = 2 * design.pass_cost + np.count_nonzero(weights) ** 2 / 2
            self._transposed = self._transposed or as_design(design.matrix().T, "A")
            return _by_rows(parts, self._transposed)
        system = self._order.of(parts)
        solve = system.factor_whole(weights, diagonal, work.check_time)
        self.apply_cost = costs.sparse_solve(system.fill, sum(design.shape))

        def inverse(a: Vector, b: Vector) -> tuple[Vector, Vector]:
            both = solve(np.concatenate([a, b]))
            return both[: a.size], both[a.size :]

        return inverse


def _parts_of(problem: Subproblem) -> Parts:
    hessian: Any = problem.hessian
    return hessian.parts


def _row_space_cost(design: StoredDesign, height: int) -> float:
    forming = costs.dense_gram(height * design.shape[1], height)
    if design.columns is not None:
        counts = height / max(design.shape[0], 1) * design.column_sizes[0]
        pairs = costs.entry_pairs(float(np.sum(counts * counts)), design.entries)
        forming = min(forming, costs.sparse_gram(pairs, height))
    return forming + costs.dense_factor(height)


def _shifted_cholesky(matrix: Array, diagonal: Vector) -> Inverse:
    np.fill_diagonal(matrix, diagonal * (1 + _SHIFT))
    return cholesky(matrix)


def _by_columns(parts: Parts) -> SaddleInverse:
    design, weights, diagonal, smooth, _ = parts
    matrix = design.gram(weights)
    diagonal = diagonal + matrix.diagonal()
    if smooth is not None:
        matrix += smooth.toarray() if smooth.form else from_products(smooth.product, smooth.dim)
    solve = _shifted_cholesky(matrix, diagonal)

    def inverse(a: Vector, b: Vector) -> tuple[Vector, Vector]:
        x = solve(a + design.transposed_times(weights * b) if b.any() else a)
        return x, weights * (design.times(x) - b)

    return inverse


def _by_rows(parts: Parts, transposed: StoredDesign) -> SaddleInverse:
    design, weights, diagonal, _, _ = parts
    curved, scale = np.flatnonzero(weights), 1 / diagonal
    if curved.size == 0:
        return lambda a, b: (scale * a, np.zeros(b.size))
    kernel = (transposed if weights.all() else transposed.select_columns(curved)).gram(scale)
    solve = _shifted_cholesky(kernel, kernel.diagonal() + 1 / weights[curved])

    def inverse(a: Vector, b: Vector) -> tuple[Vector, Vector]:
        y = padded(solve((design.times(scale * a) - b)[curved]), curved, b.size)
        return scale * (a - design.transposed_times(y)), y

    return inverse
