"""Sums of objectives."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.hessian import Hessian
from .._core.objective import Evaluation, Line, Objective
from .._core.penalty import Penalty
from .._core.work import Work
from .._kernels.jit import Vector
from .hessians import sum_of
from .metrics import as_metric
from .oracle import as_objective, dimension_of


class Summable(Objective):
    """The base of the public objectives."""

    def __add__(self, other: Any) -> "Sum":
        is_zero = isinstance(other, int) and other == 0  # the start of Python's `sum`
        return Sum(self) if is_zero else Sum(self, other)

    __radd__ = __add__


class Sum(Summable):
    """The sum of oracles, built-in or the user's own. `a + b` builds one too.

    Sparse Hessians add up to a sparse one. A sum with an operator stays matrix-free. Linear
    models are solved as one, on a copy of their rows.
    """

    def __init__(self, *terms: Any) -> None:
        dims = {dimension_of(term) for term in terms} - {None}
        if len(dims) != 1:
            raise ValueError(
                f"the terms of a sum must have one dim, but have {sorted(map(str, dims)) or 'none'}"
            )
        self.dim = int(dims.pop() or 0)
        self._terms: list[Objective] = []
        for term in (as_objective(term, self.dim) for term in terms):
            self._terms += term._terms if isinstance(term, Sum) else [term]

    def _for_run(self, psi: Penalty | None) -> Objective:
        own = copy(self)
        own._terms = [term._for_run(psi) for term in self._terms]
        return own

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        uncounted = replace(work)  # one evaluation of the sum counts once
        terms = [term._evaluate(x, uncounted) for term in self._terms]
        work.clock, work.started = uncounted.clock, uncounted.started  # a term may bring its own
        return _SumEvaluation(self, work, terms)


class _SumEvaluation(Evaluation):
    def __init__(self, objective: Objective, work: Work, terms: Sequence[Evaluation]) -> None:
        super().__init__(objective, terms[0].x, work)
        self._terms, self.trusted = terms, all(term.trusted for term in terms)
        self.ridge_value = sum(term.ridge_value for term in terms)
        self.loosest_solve = min(term.loosest_solve for term in terms)

    @property
    def terms(self) -> Sequence[Evaluation]:
        return self._terms

    @property
    def epsilon(self) -> float:
        return max(term.epsilon for term in self.terms)

    def measure_precision(self) -> None:
        for term in self.terms:
            term.measure_precision()

    def _value(self) -> float:
        return sum(term.value for term in self.terms)

    def _gradient(self) -> Vector:
        return np.sum([term.gradient for term in self.terms], axis=0)

    def _hessian(self) -> Hessian:
        return sum_of([term.hessian() for term in self.terms])

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _SumLine(self, direction, end)

    def metric(self) -> Vector | None:
        offers = [offer for term in self.terms if (offer := term.metric()) is not None]
        diagonals = [as_metric(offer, self.x.size).diagonal for offer in offers]
        return np.sum(diagonals, axis=0) if diagonals else None


class _SumLine(Line):
    def __init__(self, origin: _SumEvaluation, direction: Vector, end: Vector | None) -> None:
        super().__init__(origin, direction, end)
        self._lines = [term.line(direction, end) for term in origin.terms]
        self.tolerance = max(line.tolerance for line in self._lines)

    def probe(self, t: float) -> tuple[float, float, float]:
        value, slope, curvature = np.sum([line.probe(t) for line in self._lines], axis=0).tolist()
        return value, slope, curvature

    def _evaluate(self, t: float) -> Evaluation:
        origin = self.origin
        return _SumEvaluation(origin.objective, origin.work, [line.at(t) for line in self._lines])
