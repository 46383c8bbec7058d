"""Fits at a series of C, each of which gains from those before it."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._kernels.jit import Array, Vector
from .._steps.smooth import KeptPreconditioners
from .problem import Fit, Problem

# Next to the solution, Newton's model deserves an accurate first solve and hardly any lambda.
_NEAR = {"loosest_solve": 0.01, "h0": 1e-5}
# A path's next start counts as near while the last fit took at most this many iterations.
_NEAR_ITERATIONS = 8


@dataclass
class Path:
    """What is kept between fits to the same data, as C grows."""

    l1_ratio: float
    #: Paths on much the same data may share these.
    kept: KeptPreconditioners = field(default_factory=dict)
    #: Through how many solutions it extrapolates. With 1, fits share nothing but their starts.
    points: int = 6
    #: The latest tables, by their C.
    tables: dict[float, Array] = field(default_factory=dict)
    near: bool = False

    def fit(self, problem: Problem, C: float) -> Fit:
        kinked = self.l1_ratio > 0 or problem.model.bounds is not None
        alike = self.points > 1 and not kinked and problem.model.scheme != "ovr"
        start, hints = _extrapolate(self.tables, C, kinked=kinked), _NEAR if self.near else {}
        fit = problem.fit(C, self.l1_ratio, start, kept=self.kept if alike else None, **hints)
        self.tables = dict([*self.tables.items(), (C, fit.table)][-self.points :])
        self.near = self.points > 1 and max(fit.iterations, default=0) <= _NEAR_ITERATIONS
        return fit


def fit_path(problem: Problem, Cs: Vector, l1_ratio: float) -> list[Fit]:
    """A fit for each C, made from the strongest penalty to the weakest."""
    path = Path(l1_ratio)
    fits = {C: path.fit(problem, C) for C in np.unique(Cs).tolist()}
    return [fits[C] for C in Cs.tolist()]


def _extrapolate(solutions: dict[float, Array], C: float, *, kinked: bool) -> Array | None:
    """Newton's polynomial in log C through the solutions, while its terms shrink.

    A `kinked` path is smooth only between changes of sign: zeros stay, and no sign changes.
    """
    known = list(solutions)[::-1][: 2 if kinked else None]
    if not known or math.inf == C:
        return solutions[known[0]] if known else None
    nodes, differences = np.log(known), [solutions[earlier] for earlier in known]
    latest = guess = differences[0]
    factor, limit = 1.0, math.inf
    for order in range(1, len(known)):
        spans = nodes[:-order] - nodes[order:]
        if not spans.all():
            break
        differences = [(differences[i] - differences[i + 1]) / s for i, s in enumerate(spans)]
        factor *= math.log(C) - nodes[order - 1]
        term = factor * differences[0]
        size = float(np.abs(term).sum())
        if not size < limit:
            break
        guess, limit = guess + term, size
    return np.where(guess * latest > 0, guess, 0.0) if kinked else guess
