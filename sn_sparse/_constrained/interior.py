"""Rounds of one primal-dual Newton step each, on kinks that a shrinking barrier has rounded off.

Where a factor is affordable these find the active rows in a few dozen steps, while plain rounds
meet them a few at a time. They prove nothing: their points are assessed like any other, and plain
rounds take over where they stop gaining. The predictor and the corrector are Mehrotra's.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._core.objective import Evaluation
from .._core.work import Work
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._newton.point import RESOLVED
from .hessian import Curvatures, is_quadratic
from .kinks import Kinks
from .optimality import Candidate, assess
from .saddle import Residuals, SaddleSystem
from .splitting import Splitting
from .units import Units

# The proximal weights on x and on y, in the run's units: for the start, at first, and at least.
_START_WEIGHT, _FIRST_WEIGHT, _LEAST_WEIGHT = 1e-4, 1e-9, 1e-15
# They change by this factor: down if they hold back this share of a residual that matters beside
# the gap, and up if a solve is so many times less accurate than was asked.
_WEIGHT_FACTOR, _HELD_BACK, _MATTERS, _SPOILT = 10.0, 0.1, 1e-5, 10.0
_MOST_ATTEMPTS, _MOST_HALVINGS = 4, 30
# A solve may leave this share of a residual, and its square of the gap.
_FORCING = 1e-2
# The start is this many times further inside than the first step suggests, and at least as far as
# this share of the rows. No side's product begins at more than this multiple of the usual.
_ROOM, _MOST_ROWS, _UNEVEN = 3.0, 0.9, 1e4
# A start that is nearer to a hard bound than the first share of that room moves in by the second.
_TOO_NEAR, _STEP_INSIDE = 1e-6, 0.1
# A step goes this share of the way to the nearest side. A predictor this short is not trusted.
_SHARE_OF_WAY, _SHORT = 0.995, 0.1
# The predicted fall of the gap counts as no more than this, before it is cubed.
_MOST_FALL = 1e-3
# f may bend this many times more along a step than its Hessian says.
_MOST_BEND = 2.0


class _Step(NamedTuple):
    x: Vector
    y: Vector
    gaps: Vector
    slacks: Vector
    error: float


class InteriorPath:
    """Its rows are in the order of `Curvatures.layout`, and a kept psi is the last block."""

    def __init__(
        self, splitting: Splitting, start: Evaluation, curvatures: Curvatures, units: Units
    ) -> None:
        dim, self._kept = start.x.size, splitting.kept
        self.splitting, self._smooth = splitting.released(dim), start
        self._curvatures, self._units = curvatures, units
        self._layout = layout = curvatures.layout(with_unknowns=splitting.is_kept)
        self._kinks = kinks = Kinks(self.splitting.table()[layout.order])
        of_rows = np.concatenate([*units.rows, units.columns[: dim * splitting.is_kept]])
        self._system = SaddleSystem(
            curvatures.factors, layout, kinks, units.columns, of_rows[layout.order]
        )
        self._is_exact = (kinks.rows >= kinks.height - dim) & (splitting.exact is not None)
        # The bounds of a kept psi hold at every point, since f may not exist beyond them.
        self._is_hard = self._is_exact & (kinks.side_counts == 1) & splitting.is_kept
        self._sigma = self._delta = _FIRST_WEIGHT
        self._reach = float(np.abs(start.x).max())
        self._y = self._gaps = self._slacks = np.zeros(0)
        #: Before the latest step: the residuals, and the gaps and slacks.
        self.residuals = Residuals(math.inf, math.inf)
        self._before: tuple[Vector, Vector] | None = None

    @property
    def solver_name(self) -> str:
        return self._system.name

    @property
    def gap(self) -> float:
        return dot(self._gaps, self._slacks)

    def advance(self, work: Work) -> bool:
        """Take a step, if there is one."""
        try:
            if self._before is None:
                self._begin(work)
            return self._move(self._direction(work))
        except np.linalg.LinAlgError:
            return False

    def _begin(self, work: Work) -> None:
        """One step of least squares tells the sizes of the slacks and the multipliers."""
        kinks, system, smooth = self._kinks, self._system, self._smooth
        roots, columns, has_sides = (
            np.sqrt(system.units),
            np.sqrt(self._units.columns),
            kinks.side_counts > 0,
        )
        weights = 1 / (kinks.softness + np.where(has_sides, 1.0, _START_WEIGHT) / system.units)
        system.factor(self._curvatures.of_f(smooth), weights, _START_WEIGHT, work)
        misses = kinks.excesses(self._offsets(smooth.x))
        allowed = _FORCING * sum(system.norms(smooth.gradient, misses)) or 1.0
        x, y, _ = system.solve(smooth.gradient, misses, Residuals(allowed, allowed))
        moves = is_quadratic(smooth) and self._kept is None
        self._smooth = smooth.moved_to(smooth.x + x) if moves else smooth

        offsets = self._offsets(self._smooth.x) * roots
        primal = max(_typical((smooth.x + x) * columns), _largest(kinks.excesses(offsets)))
        if has_sides.any():
            primal = max(primal, float(np.quantile(np.abs(offsets[has_sides]), _MOST_ROWS)))
        dual = max(_typical(self._smooth.gradient / columns), _largest((y / roots)[has_sides]))
        primal, dual = _ROOM * (primal or dual or 1.0), _ROOM * (dual or primal or 1.0)
        self._step_inside(primal / columns)

        owners = kinks.owners
        slacks = np.maximum(-kinks.signs * self._offsets(self._smooth.x)[owners], 0.0)
        self._slacks = np.where(self._is_hard[owners], slacks, slacks + primal / roots[owners])
        gaps = np.minimum(dual * roots[owners], _UNEVEN * primal * dual / self._slacks)
        self._gaps = np.where(np.isfinite(kinks.widths), kinks.widths / 2, gaps)
        self._y = y if moves else np.zeros(y.size)
        self._y[owners] = kinks.ends + kinks.signs * self._gaps

    def _step_inside(self, room: Vector) -> None:
        if self._kept is not None and self._kept.terms is not None:
            (lower, upper), x = self._kept.terms[2:], self._smooth.x
            room = np.minimum(room, (upper - lower) / 2)
            inside = np.clip(x, lower + _STEP_INSIDE * room, upper - _STEP_INSIDE * room)
            is_near = np.minimum(x - lower, upper - x) < _TOO_NEAR * room
            self._smooth = self._smooth.moved_to(np.where(is_near, inside, x))

    def _offsets(self, x: Vector) -> Vector:
        return self._layout.times(x)[self._kinks.rows] - self._kinks.at

    def _direction(self, work: Work) -> _Step:
        kinks, system, gaps, slacks = self._kinks, self._system, self._gaps, self._slacks
        smooth, products, gap = self._smooth, gaps * slacks, self.gap
        gradient = smooth.gradient + self._layout.transposed_times(kinks.by_row(self._y))
        misses = self._offsets(smooth.x) - kinks.softness * self._y
        misses += kinks.by_kink(kinks.signs * slacks)
        self.residuals = system.norms(gradient, misses)
        share, sizes = self._relative_gap()
        least = max(_FORCING**2 * share, RESOLVED * smooth.epsilon / 3)
        allowed = Residuals(
            *(max(_FORCING * r, least * s) for r, s in zip(self.residuals, sizes, strict=True))
        )

        def towards(changes: Vector) -> _Step:
            """The step that changes each side's product by so much."""
            shifted = misses + kinks.by_kink(kinks.signs * changes / gaps)
            x, y, error = system.solve(gradient, shifted, allowed)
            along = kinks.signs * y[kinks.owners]
            return _Step(x, y, along, (changes - slacks * along) / gaps, error)

        step, resistances = None, kinks.softness + kinks.by_kink(slacks / gaps)
        for _ in range(_MOST_ATTEMPTS):
            weights = 1 / (resistances + np.where(self._is_hard, 0.0, self._delta / system.units))
            with suppress(np.linalg.LinAlgError):
                system.factor(self._curvatures.of_f(smooth), weights, self._sigma, work)
                step = towards(-products)
                if step.error <= _SPOILT or not system.is_exact:
                    break
            self._sigma, self._delta = _WEIGHT_FACTOR * self._sigma, _WEIGHT_FACTOR * self._delta
        if step is None:
            raise np.linalg.LinAlgError
        if gap:
            primal, dual = self._lengths(step, 1.0)
            fall = dot(gaps + dual * step.gaps, slacks + primal * step.slacks) / gap
            target = gap / gaps.size * min(1.0, max(fall, _MOST_FALL)) ** 3
            trust = 1.0 if min(primal, dual) > _SHORT else primal * dual
            step = towards(target - products - trust * step.gaps * step.slacks)

        held = system.norms(
            self._sigma * self._units.columns * step.x, self._delta * step.y / system.units
        )
        self._sigma, self._delta = (
            max(weight / _WEIGHT_FACTOR, _LEAST_WEIGHT)
            if part > max(_HELD_BACK * residual, _MATTERS * max(share, 1e-12) * size)
            else weight
            for weight, part, residual, size in zip(
                (self._sigma, self._delta), held, self.residuals, sizes, strict=True
            )
        )
        return step

    def _relative_gap(self) -> tuple[float, Residuals]:
        """Also the sizes of the gradient and of x, to whose product it is relative."""
        smooth, columns = self._smooth, self._units.columns
        terms = np.abs(smooth.gradient) + self._curvatures.of_f(smooth).diagonal * np.abs(smooth.x)
        slope = math.sqrt(dot(terms, terms / columns)) or 1.0
        length = math.sqrt(dot(smooth.x, smooth.x * columns)) or 1.0
        return min(1.0, self.gap / slope / length), Residuals(slope, length)

    def _lengths(self, step: _Step, share: float) -> tuple[float, float]:
        """For x and for y: this share of the way to the nearest side, or the whole step."""
        falls = step.slacks / self._slacks, step.gaps / self._gaps
        primal, dual = (share / max(-float(fall.min(initial=0.0)), share) for fall in falls)
        return primal, dual

    def _move(self, step: _Step) -> bool:
        if not (np.isfinite(step.x).all() and np.isfinite(step.y).all()):
            return False
        primal, dual = self._lengths(step, _SHARE_OF_WAY)
        most_bend = self._most_bend(step)
        for _ in range(_MOST_HALVINGS):
            x = self._smooth.x + primal * step.x
            there = self._smooth.moved_to(x if self._kept is None else self._kept.project(x))
            if (
                math.isfinite(there.value)
                and dot(there.gradient - self._smooth.gradient, step.x) <= most_bend
            ):
                break
            primal = dual = min(primal / 2, dual)
        else:
            return False
        self._smooth, self._before = there, (self._gaps, self._slacks)
        self._y = self._y + dual * step.y
        self._gaps = self._gaps + dual * step.gaps
        self._slacks = self._slacks + primal * step.slacks
        self._reach = max(self._reach, float(np.abs(there.x).max()))
        return True

    def _most_bend(self, step: _Step) -> float:
        """How far f's slope along the step may rise: little more than in the barrier's model."""
        here = self._smooth
        if is_quadratic(here):
            return math.inf
        expected = dot(step.x, self._curvatures.of_f(here).hessian.product(step.x))
        barrier = dot(step.slacks, step.slacks * self._gaps / self._slacks)
        noise = RESOLVED * here.epsilon * dot(np.abs(here.gradient), np.abs(step.x))
        return _MOST_BEND * expected + barrier + noise

    def candidate(self, *, rounded: bool = False) -> Candidate:
        """If `rounded`, each side loses its gap or its slack, whichever the last step cut more."""
        kinks, smooth, exact = self._kinks, self._smooth, self.splitting.exact
        x, y = smooth.x.copy(), kinks.refined(self._y, self._gaps)
        if rounded and self._before is not None:
            is_off = self._gaps / self._before[0] < self._slacks / self._before[1]
            y[kinks.owners[is_off]] = kinks.ends[is_off]
            is_on = (
                self._is_exact & (kinks.by_kink(is_off.astype(float)) == 0) & (kinks.softness == 0)
            )
            x[kinks.rows[is_on] - (kinks.height - x.size)] = kinks.at[is_on]
        x = x if exact is None else exact.project(x)
        return assess(
            self.splitting,
            smooth if np.array_equal(x, smooth.x) else smooth.moved_to(x),
            self._layout.by_block(kinks.by_row(y)),
            kinks.slack(self._offsets(x), y),
            self._curvatures.of_f(smooth),
            self._units,
            self._reach,
        )


def _typical(v: Vector) -> float:
    return math.sqrt(dot(v, v) / v.size)


def _largest(v: Vector) -> float:
    return float(np.abs(v).max(initial=0.0))
