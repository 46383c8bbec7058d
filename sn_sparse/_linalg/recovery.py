"""The sparse matrix behind a symmetric operator, from as few products as possible.

Three ways are tried, the cheapest first, until a product with a random vector agrees: read the
values on the pattern known so far; do so on the pattern that a few columns predict; and find what
is still missing by hashing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.jit import Vector
from .colouring import Pattern, Product
from .peeling import expected_products, peel_entries
from .stencil import longest_sparse_column, survey

_EPSILON = float(np.finfo(np.float64).eps)
# Errors are root mean squares over the rows, each relative to its own size.
# No more is sought than the first of these, or with noisy products the second.
_EXACT, _ROUGH = 1e-7, 1e-3
_UNDERSTATED = 1e3  # how far noise may exceed what is said: differences have truncation errors too
_USEFUL, _HOPELESS = 0.01, 0.1  # beyond these, a matrix is not returned, and its pattern not kept
_SIGMAS = 10.0  # a value within so many errors of zero is zero
# Substitution carries the noise of the largest rows into the smallest. It is used up to this.
_CARRIED_NOISE = 1e-9
_FIRST_COST = 30  # between that of a stencil and that of a mesh
_REMAINDER_LENGTH = 3.0  # a new entry, and the two that it has falsified
_WORTH_PRUNING = 0.1  # the share of predicted entries that must be zero for a new colouring to pay
_LIFT = 2.0  # times a row's error, onto its diagonal


class Recovery:
    """Recovers a matrix of one order again and again, as its values change and its pattern grows.

    `pattern` is a sparse matrix whose stored entries, or their mirrors, should include the
    operator's. The same calls give the same results.
    """

    def __init__(self, order: int, pattern: Any = None) -> None:
        if pattern is not None and pattern.shape != (order, order):
            raise ValueError(f"the pattern must have shape {(order, order)}, not {pattern.shape}")
        #: How far the last matrix was off in the check: the root mean square over the rows, each
        #: relative to its own size.
        self.error = math.inf
        #: The products that the last call took.
        self.products = 0
        self._order, self._rng = order, np.random.default_rng(0)
        self._pattern = None if pattern is None else Pattern.holding(pattern)
        self._returned = sparse.csr_matrix((order, order), dtype=bool)
        self._may_be_stencil, self._leaks = True, False
        self._spread = 1.0  # the size of the largest row over that of the smallest
        self._tolerated, self._needed = 0.0, 0.0
        if self._pattern and self._pattern.lows.size > order * longest_sparse_column(order) / 2:
            self._needed = math.inf

    def cost(self, noise: float = _EPSILON) -> float:
        """The products that the next call should take, unless the pattern has grown.

        It is infinite once the operator has proved dense, and a guess before the first call.
        """
        if self._pattern is None or self._needed == math.inf:
            return self._needed or _FIRST_COST
        return max(self._needed, self._pattern.products(self._is_direct(noise)) + 1)

    def recover(self, product: Product, noise: float, budget: float) -> sparse.csr_matrix | None:
        """The matrix, or None if `budget` products do not find it. No more are ever taken.

        `noise` is the error of a product's entries, relative to the sizes of their rows. The result
        is canonical and symmetric, with a full diagonal, and holds the pattern of earlier results.
        Each row's error is added to its diagonal, to keep a semidefinite matrix so.
        """
        self.error, self.products = math.inf, 0
        if self._needed == math.inf:
            return None
        operator = _Operator(product, self._order, max(noise, _EPSILON), budget, self._rng)
        best, enough = None, max(_EXACT, min(_UNDERSTATED * noise, _ROUGH), self._tolerated)
        try:
            with np.errstate(all="ignore"):
                for estimate in self._estimates(operator):
                    best = estimate if best is None or estimate.error < best.error else best
                    if best.error <= enough:
                        break
                else:
                    self._needed = max(self._needed, 2 * operator.spent)
        except _TooDear as shortage:
            self._needed = shortage.products
        except _NotFinite:
            best = None
        self.products = operator.spent
        if best is None or not best.error <= _USEFUL:
            return None
        self.error, self._needed = best.error, 0.0
        return self._assembled(best, operator)

    def _estimates(self, operator: "_Operator") -> Iterator["_Estimate"]:
        estimate, length, is_first = None, _REMAINDER_LENGTH, self._pattern is None
        if self._pattern is not None:
            yield (estimate := self._read(operator, self._pattern))
        if self._may_be_stencil or estimate is None:
            if (seen := survey(operator.product, self._order, operator.noise, self._rng)) is None:
                self._needed = math.inf if is_first else 0.0
                return
            self._leaks = seen.leaks
            if seen.upper is None:
                length = seen.length if is_first else length
            elif (wider := self._joined(seen.upper)) is not self._pattern:
                self._pattern = wider
                estimate = self._read(operator, wider)
                if is_first:
                    self._prune(estimate)
                yield estimate
            self._may_be_stencil = False
        operator.require(expected_products(self._order, length, operator.noise))
        known = self._pattern
        estimate = self._peeled(operator, estimate, length)
        if not estimate.error <= _HOPELESS:
            return
        self._pattern = self._joined(estimate.upper)
        yield estimate
        if self._pattern is not known:
            yield self._read(operator, self._pattern)
        elif estimate.error <= _USEFUL:  # nothing new was found: the products are this rough
            self._tolerated = min(_USEFUL, 4 * estimate.error)

    def _is_direct(self, noise: float) -> bool:
        return noise * self._spread > _CARRIED_NOISE

    def _joined(self, upper: sparse.csr_matrix) -> Pattern:
        """The pattern with these entries in it, which is the same object if none is new."""
        upper = upper != 0
        if self._pattern is None:
            return Pattern(upper)
        union = self._pattern.upper + upper
        return self._pattern if union.nnz == self._pattern.upper.nnz else Pattern(union)

    def _prune(self, estimate: "_Estimate") -> None:
        entries = estimate.upper != 0
        if entries.nnz < (1 - _WORTH_PRUNING) * estimate.upper.nnz:
            self._pattern = Pattern(entries)

    def _read(self, operator: "_Operator", pattern: Pattern) -> "_Estimate":
        operator.require(
            pattern.products(self._is_direct(operator.noise)) + (not operator.is_checked)
        )
        sizes = np.abs(operator.check[1])
        sizes += pattern.upper @ sizes + pattern.upper.T @ sizes  # one entry may be small by chance
        smallest = sizes.min(where=sizes > 0, initial=math.inf)
        self._spread = max(1.0, sizes.max() / smallest)
        operator.require(pattern.products(direct := self._is_direct(operator.noise)))
        diagonal, values, errors = pattern.read(operator.scaled, operator.noise, direct)
        return self._checked(operator, diagonal, pattern.on_edges(values), errors)

    def _peeled(
        self, operator: "_Operator", known: "_Estimate | None", length: float
    ) -> "_Estimate":
        if known is None:
            zeros = np.zeros(self._order)
            known = self._checked(operator, zeros, sparse.csr_matrix(self._returned.shape), zeros)
        found = peel_entries(
            lambda v: operator.scaled(v) - _times(known.diagonal, known.upper, v),
            known.errors + operator.noise * known.sizes,
            noise=operator.noise,
            length=length,
            budget=operator.budget - operator.spent,
            rng=self._rng,
        )
        upper = known.upper + sparse.triu(found, 1, format="csr")
        # What only undoes a falsified value leaves an error, and no entry.
        lows = np.repeat(np.arange(self._order), np.diff(upper.indptr))
        errors = known.errors + operator.noise * known.sizes
        upper.data[
            np.abs(upper.data) <= _SIGMAS * np.maximum(errors[lows], errors[upper.indices])
        ] = 0
        return self._checked(operator, known.diagonal + found.diagonal(), upper, known.errors)

    def _checked(
        self, operator: "_Operator", diagonal: Vector, upper: sparse.csr_matrix, errors: Vector
    ) -> "_Estimate":
        v, image = operator.check
        residual = image - _times(diagonal, upper, v)
        sizes = np.maximum(_times(np.abs(diagonal), abs(upper), np.abs(v)), np.abs(image))
        if self._leaks:
            sizes[:] = sizes.max()
        shares = np.divide(residual, sizes, out=np.zeros(v.size), where=sizes > 0)
        return _Estimate(
            diagonal, upper, errors, residual, sizes, math.sqrt(np.square(shares).mean())
        )

    def _assembled(self, estimate: "_Estimate", operator: "_Operator") -> sparse.csr_matrix:
        self._returned = self._returned + (estimate.upper != 0)
        # The imaginary part keeps the sums from dropping entries whose value is zero.
        diagonal = estimate.diagonal + _LIFT * np.abs(estimate.residual)
        upper = estimate.upper + 1j * self._returned
        matrix = (upper + upper.T + sparse.diags(diagonal + 1j)).tocsr()
        matrix.data = matrix.data.real * operator.unit
        matrix.sum_duplicates()
        return matrix


@dataclass(frozen=True)
class _Estimate:
    diagonal: Vector
    upper: sparse.csr_matrix
    #: For each row: the error that noise accounts for, what the check left, and its size.
    errors: Vector
    residual: Vector
    sizes: Vector
    error: float


def _times(diagonal: Vector, upper: sparse.csr_matrix, v: Vector) -> Vector:
    return diagonal * v + upper @ v + upper.T @ v


class _NotFinite(Exception):
    pass


class _TooDear(Exception):
    def __init__(self, products: float) -> None:
        self.products = products


class _Operator:
    """The products of one call, counted against its budget."""

    def __init__(
        self, product: Product, order: int, noise: float, budget: float, rng: np.random.Generator
    ) -> None:
        self._product, self._order, self._rng = product, order, rng
        self.noise, self.budget, self.spent = noise, budget, 0
        #: A power of two near the largest entry, which keeps squares within range.
        self.unit, self.is_checked = 1.0, False

    def require(self, products: float) -> None:
        if self.spent + products > self.budget:
            raise _TooDear(self.spent + products)

    def product(self, v: Vector) -> Vector:
        self.require(1)
        self.spent += 1
        image = np.asarray(self._product(v.copy()), dtype=np.float64).reshape(self._order)
        if not np.isfinite(image).all():
            raise _NotFinite
        return image

    def scaled(self, v: Vector) -> Vector:
        return self.product(v) / self.unit

    @cached_property
    def check(self) -> tuple[Vector, Vector]:
        """A random vector, and its product in the unit that this sets."""
        v = self._rng.random(self._order, dtype=np.float32) - np.float32(0.5)
        v = (v + np.copysign(np.float32(0.75), v)).astype(np.float64)
        image = self.product(v)
        self.unit, self.is_checked = math.ldexp(0.5, math.frexp(np.abs(image).max())[1]), True
        return v, image / self.unit
