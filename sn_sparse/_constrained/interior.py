"""Rounds of one primal-dual Newton step each, on kinks that a shrinking barrier has rounded off.

Where a factor is affordable these find the active rows in a few dozen steps, while plain rounds
meet them a few at a time. They prove nothing: their points are assessed like any other, and plain
rounds take over where they stop gaining. The predictor and the corrector are Mehrotra's.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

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
from .units import FAR_END, Units

# The proximal weights on x and on y, in the run's units: for the start, at first, and at least.
_START_WEIGHT, _FIRST_WEIGHT, _LEAST_WEIGHT = 1e-4, 1e-9, 1e-15
# They change by this factor: down if they hold back this share of a residual that matters, and up
# if a solve is so many times less accurate than was asked.
_WEIGHT_FACTOR, _HELD_BACK, _SPOILT = 10.0, 0.1, 10.0
# Shares of the worst error: what matters, and the least gap. And that error's own least size.
_MATTERS, _LEAST_GAP, _LEAST_WORST = 1e-7, 1e-6, 1e-12
_MOST_ATTEMPTS, _MOST_HALVINGS = 4, 30
# A solve may leave this share of a residual, and its square of the gap.
_FORCING = 1e-2
# At the start, slacks are at least as large as for this share of the rows, and no side's product
# is more than this multiple of the usual.
_MOST_ROWS, _UNEVEN = 0.9, 1e4
# A start that is nearer to a hard bound than the first share of that room moves in by the second.
_TOO_NEAR, _STEP_INSIDE = 1e-6, 0.1
# A step goes this share of the way to the nearest side. A predictor this short is not trusted.
_SHARE_OF_WAY, _SHORT = 0.995, 0.1
# The predicted fall of the gap counts as no more than this, before it is cubed.
_MOST_FALL = 1e-3
# A step that is not this long gets further correctors, which aim at one this many times longer,
# with all products within this factor of the target.
_MOST_CORRECTORS, _LONG, _STRETCH, _BAND = 3, 0.5, 1.5, 10.0
# f may bend this many times more along a step than its Hessian says.
_MOST_BEND = 2.0


class Manner(NamedTuple):
    #: The start is this many times further inside than a step of least squares suggests.
    room: float
    #: A residual that has fallen by this factor more than the gap then falls in step with it.
    ahead: float


#: The second is slower, and is tried where the first gets stuck.
MANNERS = Manner(3.0, 0.1), Manner(100.0, 1e3)


class _Step(NamedTuple):
    x: Vector
    y: Vector
    gaps: Vector
    slacks: Vector
    error: float


class InteriorPath:
    """Its rows are in the order of `Curvatures.layout`, and a kept psi is the last block."""

    def __init__(
        self,
        splitting: Splitting,
        start: Evaluation,
        curvatures: Curvatures,
        units: Units,
        manner: Manner,
    ) -> None:
        self._manner = manner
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
        self._weights, self._holds_back = np.full(2, _FIRST_WEIGHT), np.zeros(2, bool)
        self._first: tuple[Vector, float] | None = None  # the residuals and the gap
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
        if (is_near := has_sides & (np.abs(kinks.at) < FAR_END)).any():
            primal = max(primal, float(np.quantile(np.abs(offsets[is_near]), _MOST_ROWS)))
        dual = max(_typical(self._smooth.gradient / columns), _largest((y / roots)[has_sides]))
        if not moves:
            primal = _typical((smooth.x + x) * columns)
        primal = max(primal, self._units.length / math.sqrt(x.size))
        primal, dual = (
            self._manner.room * (size or 1.0) for size in (primal or dual, dual or primal)
        )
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
        residuals, sizes = np.array(self.residuals), self._sizes()
        relative_gap = min(1.0, gap / sizes.prod())
        least = max(_FORCING**2 * relative_gap, RESOLVED * smooth.epsilon / 3)
        allowed = Residuals(*np.maximum(_FORCING * residuals, least * sizes))
        self._first = self._first or (residuals, gap)

        def towards(changes: Vector, shares: Any = (1.0, 1.0)) -> _Step:
            """It changes each side's product by so much, and removes these shares of residuals."""
            shifted = shares[1] * misses + kinks.by_kink(kinks.signs * changes / gaps)
            x, y, error = system.solve(shares[0] * gradient, shifted, allowed)
            along = kinks.signs * y[kinks.owners]
            return _Step(x, y, along, (changes - slacks * along) / gaps, error)

        step = self._predictor(lambda: towards(-products), work)
        # What a unit of each residual may do to the objective, and the most that anything does.
        levers = np.array(
            [sizes[1], max(sizes[0], system.norms(gradient, self._y / system.units).primal)]
        )
        worst = max(gap, *(residuals * levers), _LEAST_WORST * sizes.prod())
        if gap:
            primal, dual = self._lengths(step, 1.0)
            fall = dot(gaps + dual * step.gaps, slacks + primal * step.slacks) / gap
            fall = min(1.0, max(fall, _MOST_FALL)) ** 3
            # Where no point is strictly inside, a residual that outran the gap would drive the
            # other unknowns far out. And a gap that outran them would fix the active rows too soon.
            is_ahead = residuals * self._first[1] < self._manner.ahead * self._first[0] * gap
            target = max(fall * gap, min(gap, _LEAST_GAP * (residuals * levers).max())) / gaps.size
            trust = 1.0 if min(primal, dual) > _SHORT else primal * dual
            changes, shares = (
                target - products - trust * step.gaps * step.slacks,
                1 - fall * is_ahead,
            )
            step = self._centred(lambda more: towards(changes + more, shares), target)

        sigma, delta = self._weights
        held = system.norms(sigma * self._units.columns * step.x, delta * step.y / system.units)
        matters = _MATTERS * worst / levers
        self._holds_back = held > np.maximum(_HELD_BACK * residuals, matters)
        self._weights = np.maximum(self._weights / _WEIGHT_FACTOR**self._holds_back, _LEAST_WEIGHT)
        return step

    def _centred(self, towards: Callable[[Any], _Step], target: float) -> _Step:
        """Gondzio's correctors: even out the products that a longer step would leave."""
        step, more = towards(0.0), np.zeros(self._gaps.size)
        for _ in range(_MOST_CORRECTORS * self._system.is_exact):
            if min(lengths := self._lengths(step, 1.0)) >= _LONG:
                break
            primal, dual = (min(1.0, _STRETCH * length + _SHORT) for length in lengths)
            products = (self._gaps + dual * step.gaps) * (self._slacks + primal * step.slacks)
            evened = np.clip(products, target / _BAND, target * _BAND)
            more = more + np.maximum(evened - products, -target * _BAND)
            if math.prod(self._lengths(other := towards(more), 1.0)) <= math.prod(lengths):
                break
            step = other
        return step

    def _predictor(self, solve: Callable[[], _Step], work: Work) -> _Step:
        """Factor and solve, with larger proximal weights for as long as rounding spoils that."""
        kinks, system, step = self._kinks, self._system, None
        resistances = kinks.softness + kinks.by_kink(self._slacks / self._gaps)
        for attempt in range(_MOST_ATTEMPTS):
            if attempt:  # at first, spare one that alone holds the run back
                is_spared = (
                    self._holds_back & ~self._holds_back[::-1] & (attempt < _MOST_ATTEMPTS - 1)
                )
                self._weights = self._weights * _WEIGHT_FACTOR**~is_spared
            sigma, delta = self._weights
            weights = 1 / (resistances + np.where(self._is_hard, 0.0, delta / system.units))
            with suppress(np.linalg.LinAlgError):
                system.factor(self._curvatures.of_f(self._smooth), weights, sigma, work)
                step = solve()
                if step.error <= _SPOILT or not system.is_exact:
                    break
        if step is None:
            raise np.linalg.LinAlgError("no factor")
        return step

    def _sizes(self) -> Vector:
        """Of the gradient's terms and of x, to which the two residuals are relative."""
        smooth, columns = self._smooth, self._units.columns
        terms = np.abs(smooth.gradient) + self._curvatures.of_f(smooth).diagonal * np.abs(smooth.x)
        slope = math.sqrt(dot(terms, terms / columns)) or 1.0
        length = math.sqrt(dot(smooth.x, smooth.x * columns)) or 1.0
        return np.array([slope, length])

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
