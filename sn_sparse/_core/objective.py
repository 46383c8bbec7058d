"""What the Newton loop asks of the smooth term f.

An objective holds no state between calls. What it learns at a point, such as the margins of a
linear model, lives in that point's `Evaluation`, so several threads may share one objective.
"""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from .._inputs.checks import as_vector
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .hessian import Hessian
from .penalty import Penalty
from .work import Work

DOUBLE = sys.float_info.epsilon


class Objective(ABC):
    """The base of the built-in objectives. A user's oracle needs no base class."""

    dim: int

    @abstractmethod
    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        """Begin the evaluation at x, which the result keeps and nobody changes."""

    def _for_run(self, psi: Penalty | None) -> Objective:
        """This objective, or a copy that may learn during one run and keeps to psi's domain."""
        return self

    def _stored_rows(self) -> Any:
        """If this is a built-in loss on the rows of a matrix that is here in full: its parts."""
        return None

    def _caveats(self, psi: Penalty | None) -> list[str]:
        """Signs that f + psi is not the model that was meant, of which `minimize` warns."""
        return []

    def value(self, x: Any) -> float:
        return self._evaluate_checked(x).value

    def gradient(self, x: Any) -> Vector:
        return self._evaluate_checked(x).gradient

    def hessian(self, x: Any) -> Any:
        """The Hessian as a `LinearOperator`, with `diagonal()` and `toarray()`."""
        return self._evaluate_checked(x).hessian()

    def _evaluate_checked(self, x: Any) -> Evaluation:
        return self._evaluate(as_vector(x, "x", self.dim, finite=False), Work())


class Evaluation(ABC):
    """f at one point. Each quantity is computed and counted when it is first asked for."""

    #: Convex, with derivatives that are right, by construction: nothing needs auditing.
    trusted = True
    #: Whether it is known to be finite everywhere, with one Hessian for all points.
    is_quadratic = False
    #: The largest relative residual worth a step. The dearer a new point, the smaller it is.
    loosest_solve = 0.2

    def __init__(self, objective: Objective, x: Vector, work: Work) -> None:
        self.objective, self.x, self.work = objective, x, work

    @abstractmethod
    def _value(self) -> float: ...

    @abstractmethod
    def _gradient(self) -> Vector: ...

    @abstractmethod
    def _hessian(self) -> Hessian: ...

    @cached_property
    def value(self) -> float:
        self.work.values += 1
        return self._value()

    @cached_property
    def gradient(self) -> Vector:
        self.work.gradients += 1
        return self._gradient()

    @property
    def epsilon(self) -> float:
        """The spacing of the numbers that f is computed in, as far as that is known."""
        return DOUBLE

    def measure_precision(self) -> None:  # noqa: B027
        """Spend a few gradients on `epsilon`, if it is still in doubt."""

    @cached_property
    def ridge_value(self) -> float:
        """The part of the value that is a quadratic penalty."""
        return 0.0

    def hessian(self) -> Hessian:
        self.work.hessians += 1
        return self._hessian()

    def moved_to(self, x: Vector) -> Evaluation:
        return self.objective._evaluate(x, self.work)

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return Line(self, direction, end)

    def metric(self) -> Any:
        """The B that suits this objective, in any form that `minimize` takes."""
        return None

    @property
    def terms(self) -> Sequence[Evaluation]:
        """What f is the sum of."""
        return [self]

    def gap(self, psi: Penalty | None, subgradient: Vector) -> float | None:
        """A proved bound on `F(x) - min F`, given a subgradient of F = f + psi, if there is one."""
        gaps = (term.gap_of(self, psi, subgradient) for term in self.terms)
        return next((gap for gap in gaps if gap is not None), None)

    def gap_of(self, whole: Evaluation, psi: Penalty | None, subgradient: Vector) -> float | None:
        """The `gap` that this term can prove for a sum of convex terms that it is one of."""
        return None

    def why_no_minimizer(self) -> str | None:
        """The reason, if this point proves that f alone never attains its infimum."""
        return None

    def shortcut(self, tolerance: float) -> tuple[Evaluation, str] | None:
        """A point that some cheaper method finds from this start, for f alone, and that method's
        name. It aims at a relative error of `tolerance`, but may be no better than this one.
        """
        found = (term.shortcut_of(self, tolerance) for term in self.terms)
        return next(filter(None, found), None)

    def shortcut_of(self, whole: Evaluation, tolerance: float) -> tuple[Evaluation, str] | None:
        """The `shortcut` that this term knows for a sum that it is one of."""
        return None

    def reduced(self, psi: Penalty | None) -> Reduction | None:
        """The same problem in unknowns that are fewer or better conditioned."""
        return None


class Line:
    """f along `x + t direction`. This general form pays a value and a gradient for each t."""

    #: A search may stop once the slope has shrunk by this factor.
    tolerance = 0.2

    def __init__(self, origin: Evaluation, direction: Vector, end: Vector | None = None) -> None:
        """`end` is the point at t = 1, where rounding must not move it off a zero or a bound."""
        self.origin, self.direction, self._end = origin, direction, end
        self._latest = (0.0, origin)

    def probe(self, t: float) -> tuple[float, float, float]:
        """The value, slope and curvature at t. The curvature is NaN where it is not known."""
        there = self.at(t)
        if not math.isfinite(there.value):
            return there.value, math.nan, math.nan
        return there.value, dot(there.gradient, self.direction), math.nan

    def at(self, t: float) -> Evaluation:
        if t != self._latest[0]:
            self._latest = (t, self._evaluate(t))
        return self._latest[1]

    def point(self, t: float) -> Vector:
        return self._end if t == 1 and self._end is not None else self.origin.x + t * self.direction

    def _evaluate(self, t: float) -> Evaluation:
        return self.origin.moved_to(self.point(t))


class Reduction(ABC):
    """A linear change of unknowns: where the run starts in the new ones, and the ways back."""

    start: Evaluation

    @abstractmethod
    def point(self, z: Vector) -> Vector: ...

    @abstractmethod
    def gradient(self, g: Vector) -> Vector: ...

    @abstractmethod
    def metric(self, diagonal: Vector) -> Any: ...

    def penalty(self, psi: Penalty) -> Penalty:
        """psi in the new unknowns."""
        return psi
