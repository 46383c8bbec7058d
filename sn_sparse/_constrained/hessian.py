"""The Hessian of a round, `H + D^T W D + ridge`, and the factors that suit its parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _costs as costs
from .._core.hessian import Hessian
from .._core.objective import DOUBLE, Evaluation
from .._kernels.jit import Array, Vector
from .._kernels.vectors import padded
from .._newton.point import RESOLVED
from .._operators.design import StoredDesign
from .._operators.design_input import as_design
from .._operators.hessians import as_ridge
from .._steps.operator_hessians import OperatorHessians
from .._steps.subproblem import ROUNDING
from .assembly import Assembly, is_assembled_cheaply
from .constraints import stacked
from .envelopes import Curvature
from .factors import Factors, Parts
from .splitting import Block, identity

# Above this share of nonzeros, rows are held dense.
_DENSE_ABOVE = 0.5


class Layout(NamedTuple):
    """All blocks' rows as one matrix: first those that couple unknowns, then those of one entry."""

    coupling: StoredDesign
    singles: Any
    #: Where each row stands among the blocks, and where each block but the first begins.
    order: Array
    cuts: Array

    @property
    def coupled(self) -> int:
        return self.coupling.shape[0]

    def times(self, v: Vector) -> Vector:
        return np.concatenate([self.coupling.times(v), self.singles.times(v)])

    def transposed_times(self, u: Vector) -> Vector:
        first, second = u[: self.coupled], u[self.coupled :]
        return self.coupling.transposed_times(first) + self.singles.transposed_times(second)

    def by_block(self, u: Vector) -> list[Vector]:
        return np.split(padded(u, self.order, u.size), self.cuts)


class Curvatures:
    """Builds the Hessians of one run, and keeps what they share: structure, orders, and what has
    been learnt of an operator.
    """

    def __init__(self, blocks: Sequence[Block], dim: int, *, wants_matrix: bool) -> None:
        """`wants_matrix` tells that the caller has named a solver, which may need one."""
        self.blocks, self.dim, self.factors = blocks, dim, Factors()
        self._operators = OperatorHessians(seeks_matrix=True)
        self._wants_matrix = wants_matrix or any(block.envelope.groups for block in blocks)
        self._latest: tuple[Evaluation, Smooth] | None = None
        # A row with one entry adds to the diagonal alone. The others couple the unknowns.
        self._coupled: list[Array | slice] = []
        self._singles: list[StoredDesign | None] = []
        designs: list[Any] = []
        for stored in (block.stored for block in blocks):
            is_long = np.zeros(0, bool) if stored is None else stored.row_lengths > 1
            self._coupled.append(
                slice(None) if is_long.all() and stored else np.flatnonzero(is_long)
            )
            self._singles.append(None if is_long.all() else _rows(stored, ~is_long, keep_all=True))
            if is_long.any():
                designs.append(stored if is_long.all() else _rows(stored, is_long))
        coupling: Any = stacked(designs or [as_design(sp.csr_matrix((0, dim)), "A")])
        if coupling.columns is not None and coupling.entries > _DENSE_ABOVE * math.prod(
            coupling.shape
        ):
            coupling = as_design(coupling.matrix().toarray(), "A")
        self.coupling: StoredDesign = coupling

    @cached_property
    def assembly(self) -> Assembly | None:
        is_of_use = self._wants_matrix and is_assembled_cheaply(self.blocks)
        return Assembly(self.blocks, self.dim) if is_of_use else None

    def of_f(self, smooth: Evaluation) -> Smooth:
        latest = self._latest
        is_same = latest is not None and (latest[0] is smooth or is_quadratic(smooth))
        if (
            latest is None
            or not is_same
            or (latest[1].hessian.is_opaque and latest[0] is not smooth)
        ):
            self._latest = latest = (
                smooth,
                Smooth(self._operators.at(smooth), is_constant=is_quadratic(smooth)),
            )
        return latest[1]

    def layout(self, *, with_unknowns: bool) -> Layout:
        """For stored blocks, and if asked, a last one that is the identity."""
        designs: list[Any] = [block.design for block in self.blocks]
        designs += [identity(self.dim)] if with_unknowns else []
        is_short = [design.row_lengths <= 1 for design in designs]
        singles = [sp.csr_matrix(d.matrix()[own]) for d, own in zip(designs, is_short, strict=True)]
        order = np.argsort(np.concatenate(is_short), kind="stable")
        cuts = np.cumsum([own.size for own in is_short])[:-1]
        return Layout(self.coupling, as_design(sp.vstack(singles, "csr"), "A"), order, cuts)

    def split(self, parts: Sequence[Curvature]) -> tuple[Vector, Vector]:
        """The weights of the coupling rows, and the diagonal that all other rows add."""
        diagonal, weights = np.zeros(self.dim), [np.zeros(0)]
        for block, part, rows, singles in zip(
            self.blocks, parts, self._coupled, self._singles, strict=True
        ):
            weights.append(part.weights[rows])
            if singles is not None:
                diagonal += singles.gram_diagonal(part.weights)
            elif block.stored is None and 2 * block.design.shape[0] > self.dim:
                # Few rows add a few large eigenvalues, and their diagonal would scatter the rest.
                diagonal += block.column_squares(part.weights)
        return np.concatenate(weights), diagonal


def _rows(design: Any, chosen: Array, *, keep_all: bool = False) -> Any:
    """The chosen rows, alone or among empty ones."""
    matrix = sp.csr_matrix(design.matrix())
    return as_design(sp.diags(1.0 * chosen) @ matrix if keep_all else matrix[chosen], "A")


def is_quadratic(smooth: Evaluation) -> bool:
    return all(term.is_quadratic for term in smooth.terms)


class Smooth:
    """The Hessian of f, with what is worked out from it once."""

    def __init__(self, hessian: Hessian, *, is_constant: bool) -> None:
        self.hessian, self._is_constant = hessian, is_constant

    @cached_property
    def diagonal(self) -> Vector:
        """For an operator whose unknowns are of like scale, one number stands for all."""
        if (given := self.hessian.diagonal()) is not None:
            return np.abs(given)
        probe = np.random.default_rng(0).choice([-1.0, 1.0], self.hessian.dim)
        return np.full(probe.size, abs(np.mean(probe * self.hessian.product(probe))))

    @cached_property
    def is_diagonal(self) -> bool:
        if (gram := self.hessian.gram) is not None:
            return bool(gram.design.row_lengths.max(initial=0) <= 1)
        return as_ridge(self.hessian) is not None

    @cached_property
    def multiple_of_identity(self) -> float:
        """Or 0 if it is none, as a product with a random vector tells."""
        probe = np.random.default_rng(0).uniform(1, 2, self.hessian.dim)
        ratios = self.hessian.product(probe) / probe
        is_even = np.ptp(ratios) <= RESOLVED * max(DOUBLE, self.hessian.noise) * ratios[0]
        return float(ratios.mean()) if is_even else 0.0

    def parts(self, design: StoredDesign, weights: Vector, ridge: Vector) -> Parts:
        whole = None if self.is_diagonal else self.hessian
        return Parts(design, weights, ridge + self.diagonal, whole)

    @cached_property
    def modulus(self) -> Vector:
        """A diagonal that the Hessian is known to exceed everywhere."""
        if self.is_diagonal and self._is_constant:
            return self.diagonal
        gram = self.hessian.gram
        return np.zeros(self.hessian.dim) if gram is None else gram.ridge


class LagrangianHessian(Hessian):
    def __init__(
        self,
        shared: Curvatures,
        smooth: Smooth,
        parts: Sequence[Curvature],
        ridge: Vector,
        cautious: Callable[[], Sequence[Curvature]] | None = None,
    ) -> None:
        passes = sum(costs.gram_product(b.design.pass_cost, b.design.shape) for b in shared.blocks)
        super().__init__(shared.dim, smooth.hessian.product_cost + passes + costs.CALL)
        self._shared, self._smooth, self._curvatures, self._ridge = shared, smooth, parts, ridge
        self.noise, self._cautious = smooth.hessian.noise, cautious
        if shared.assembly and (smooth.is_diagonal or smooth.hessian.form == "sparse"):
            self.form, self.matrix_cost = "sparse", 0.0

    def inexact(self, error: float) -> Hessian:
        if self._cautious is None or error <= ROUNDING:
            return self
        return LagrangianHessian(self._shared, self._smooth, self._cautious(), self._ridge)

    def product(self, v: Vector) -> Vector:
        if self.form:
            return self._matrix @ v
        out = self._smooth.hessian.product(v) + self._ridge * v
        for block, (weights, times, _) in zip(self._shared.blocks, self._curvatures, strict=True):
            if times is None:
                out += block.design.gram_times(weights, v)
            else:
                out += block.design.transposed_times(times(block.design.times(v)))
        return out

    @cached_property
    def parts(self) -> Parts:
        weights, rest = self._shared.split(self._curvatures)
        return self._smooth.parts(self._shared.coupling, weights, rest + self._ridge)

    @cached_property
    def _diagonal(self) -> Vector:
        if self._matrix is not None:
            return self._matrix.diagonal()
        return self.parts.design.gram_diagonal(self.parts.weights) + self.parts.diagonal

    def diagonal(self) -> Vector:
        return self._diagonal

    @cached_property
    def _matrix(self) -> Any:
        """With H if that is sparse, or else with its diagonal."""
        assembly, smooth = self._shared.assembly, self._smooth
        if assembly is None:
            return None
        if smooth.is_diagonal or not self.form:
            return assembly.matrix(self._curvatures, self._ridge + smooth.diagonal)
        return assembly.matrix(self._curvatures, self._ridge) + smooth.hessian.matrix()

    def matrix(self) -> Any:
        return self._matrix if self.form else super().matrix()

    def approximation(self) -> sp.csr_matrix | None:
        return self._matrix

    def preconditioners(self) -> list[Any]:
        return self._shared.factors.candidates()

    def restrict(self, chosen: Array) -> Hessian:
        return _Face(self, chosen)


class _Face(Hessian):
    """A block of it. Its factors are those of the whole, with the other unknowns held still."""

    def __init__(self, whole: LagrangianHessian, chosen: Array) -> None:
        super().__init__(chosen.size, whole.product_cost)
        self._whole, self._chosen, self.noise = whole, chosen, whole.noise
        self._block = Hessian.restrict(whole, chosen)

    def product(self, v: Vector) -> Vector:
        return self._block.product(v)

    def diagonal(self) -> Vector | None:
        return self._block.diagonal()

    def approximation(self) -> sp.csr_matrix | None:
        return self._block.approximation()

    @cached_property
    def parts(self) -> Parts:
        return self._whole.parts._replace(free=self._chosen)

    def preconditioners(self) -> list[Any]:
        return self._whole.preconditioners()

    def restrict(self, chosen: Array) -> Hessian:
        return _Face(self._whole, self._chosen[chosen])
