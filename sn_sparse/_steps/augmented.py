"""A sparse factor for the Hessian of a linear model, which is never formed."""

import math

import numpy as np

from .._linalg.augmented import AugmentedSystem
from .._operators.design import StoredDesign
from .._operators.gram import GramHessian
from .preconditioner import Inverse, Preconditioner
from .subproblem import Subproblem

# The share of the diagonal that is added, for the factor to keep a few digits. CG finds the rest.
_LEAST_SHIFT = 1e-13


def has_sparse_rows(hessian: object) -> bool:
    design = hessian.design if isinstance(hessian, GramHessian) else None
    return isinstance(design, StoredDesign) and design.columns is not None


class AugmentedFactor(Preconditioner):
    """For Hessians that pass `has_sparse_rows`. The order is kept while the design is the same."""

    name = "augmented"

    def __init__(self) -> None:
        self._ordered: tuple[StoredDesign, AugmentedSystem] | None = None

    def has_order(self, subproblem: Subproblem) -> bool:
        return self._ordered is not None and self._ordered[0] is _parts(subproblem)[1]

    def least_cost(self, subproblem: Subproblem) -> float:
        if self.has_order(subproblem):
            return self.build_cost(subproblem)
        design = _parts(subproblem)[1]
        # The price of the order, which is highest where the factor would fill in and go unused.
        return design.entries * (100 + 10 * math.sqrt(min(design.shape))) + 20.0 * sum(design.shape)

    def build_cost(self, subproblem: Subproblem) -> float:
        design = _parts(subproblem)[1]
        system = self._system(design)
        return system.flops / 5 + 8 * system.fill + _overhead(design) if system.fits else math.inf

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        hessian, design = _parts(subproblem)
        system = self._system(design)
        rest = hessian.ridge + lam * subproblem.metric.diagonal
        diagonal = hessian.diagonal()
        assert diagonal is not None
        rest = np.maximum(rest, _LEAST_SHIFT * diagonal)
        subproblem.work.factorizations += 1
        inverse = system.factor(hessian.weights, rest, subproblem.work.check_time)
        self.apply_cost = 2.0 * system.fill + 8 * sum(design.shape)
        return inverse

    def _system(self, design: StoredDesign) -> AugmentedSystem:
        if self._ordered is None or self._ordered[0] is not design:
            self._ordered = (design, AugmentedSystem(design.matrix()))
        return self._ordered[1]


class CheaperFactor(Preconditioner):
    """A dense factor or the sparse one, whichever costs less at each build."""

    def __init__(self, dense: Preconditioner) -> None:
        self._dense, self._sparse = dense, AugmentedFactor()
        self._built = dense
        self.name = dense.name
        self._forgone = 0.0

    def least_cost(self, subproblem: Subproblem) -> float:
        return min(self._dense.least_cost(subproblem), self._sparse.least_cost(subproblem))

    def build_cost(self, subproblem: Subproblem) -> float:
        return self._choice(subproblem).build_cost(subproblem)

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        self._built = self._choice(subproblem)
        inverse = self._built.build(subproblem, lam)
        if self._built is self._dense:
            self._forgone += self._most_saving(subproblem)
        self.name, self.apply_cost = self._built.name, self._built.apply_cost
        return inverse

    def is_exact(self, subproblem: Subproblem) -> bool:
        return self._built.is_exact(subproblem)

    def _choice(self, subproblem: Subproblem) -> Preconditioner:
        dense = self._dense.build_cost(subproblem)
        # An order is worth finding once it might have saved its price.
        saving = self._forgone + self._most_saving(subproblem)
        if not self._sparse.has_order(subproblem) and self._sparse.least_cost(subproblem) > saving:
            return self._dense
        return self._sparse if self._sparse.build_cost(subproblem) < dense else self._dense

    def _most_saving(self, subproblem: Subproblem) -> float:
        return max(0.0, self._dense.build_cost(subproblem) - _overhead(_parts(subproblem)[1]))


def _overhead(design: StoredDesign) -> float:
    """What a sparse factor costs even with no fill."""
    return 8.0 * design.entries + 30 * sum(design.shape) + 5e4


def _parts(subproblem: Subproblem) -> tuple[GramHessian, StoredDesign]:
    hessian = subproblem.hessian
    assert isinstance(hessian, GramHessian) and isinstance(hessian.design, StoredDesign)
    return hessian, hessian.design
