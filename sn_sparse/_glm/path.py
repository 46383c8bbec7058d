"""Fits at a series of C, each of which gains from those before it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._kernels.jit import Array, Vector
from .._steps.smooth import KeptPreconditioners
from .problem import Fit, Problem
from .samples import Samples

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
    #: With L1, each row's screened columns, and the samples that they are of.
    screens: tuple[Samples | None, dict[int, Any]] = (None, {})

    def fit(self, problem: Problem, C: float) -> Fit:
        kinked = self.l1_ratio > 0 or problem.model.bounds is not None
        alike = self.points > 1 and not kinked and problem.model.scheme != "ovr"
        start = (_extrapolate_kinked if kinked else _extrapolate)(self.tables, C)
        hints = _NEAR if self.near else {}
        if self.screens[0] is not problem.samples:
            self.screens = problem.samples, {}
        kept = {"kept": self.kept if alike else None}
        screens = {"screens": self.screens[1] if self.points > 1 else None}
        fit = problem.fit(C, self.l1_ratio, start, **kept, **screens, **hints)
        self.tables = dict([*self.tables.items(), (C, fit.table)][-self.points :])
        self.near = self.points > 1 and max(fit.iterations, default=0) <= _NEAR_ITERATIONS
        return fit


def fit_path(problem: Problem, Cs: Vector, l1_ratio: float) -> list[Fit]:
    """A fit for each C, made from the strongest penalty to the weakest."""
    path = Path(l1_ratio)
    fits = {C: path.fit(problem, C) for C in np.unique(Cs).tolist()}
    return [fits[C] for C in Cs.tolist()]


def _extrapolate_kinked(solutions: dict[float, Array], C: float) -> Array | None:
    """Such a path is smooth only between changes of sign: zeros stay, and no sign changes."""
    if len(known := list(solutions)[-2:]) < 2 or math.inf == C:
        return _extrapolate(solutions, C)
    guess = solutions[known[1]].copy()
    used = np.flatnonzero(guess != 0)
    latest, earlier = guess.flat[used], solutions[known[0]].flat[used]
    span = math.log(known[1] / known[0]) or math.inf
    moved = latest + (latest - earlier) * (math.log(C / known[1]) / span)
    guess.flat[used] = np.where(moved * latest > 0, moved, 0.0)
    return guess


def _extrapolate(solutions: dict[float, Array], C: float) -> Array | None:
    """Newton's polynomial in log C through the solutions, while its terms shrink."""
    known = list(solutions)[::-1]
    if not known or math.inf == C:
        return solutions[known[0]] if known else None
    nodes, differences = np.log(known), [solutions[earlier] for earlier in known]
    guess = differences[0]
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
    return guess
