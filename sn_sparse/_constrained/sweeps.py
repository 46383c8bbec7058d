"""Denoising by total variation, in rounds so cheap that thousands cost one Newton round.

Each sweep is a round of the method of multipliers with its envelope linearized, on Chambolle and
Pock's accelerated schedule. It needs f to be a multiple of the squared distance from a point.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.objective import Evaluation
from .._core.work import Work
from .._kernels.jit import Array, Vector, kernel, simd_kernel
from .._kernels.threads import in_parallel, thread_count
from .._kernels.vectors import dot
from .._newton.point import RESOLVED
from .hessian import Curvatures
from .optimality import Candidate, assess
from .splitting import Splitting
from .units import Units

# The share of f's curvature that the schedule counts on.
_ACCELERATION = 0.5
# Sweeps before the first look at the gap, and in all: by then they have cost about a Newton run.
_FIRST_SWEEPS, _MOST_SWEEPS = 150, 20_000
# The gap falls about as this power of their count. Between looks, that grows by these factors.
_ORDER, _GROWTH = 4.0, (1.15, 2.0)
# This many sweeps follow each other through the array, in chunks that stay in the cache.
_TOGETHER, _CHUNK = 10, 512


class Sweeps:
    def __init__(
        self, splitting: Splitting, start: Evaluation, curvatures: Curvatures, units: Units
    ) -> None:
        self._splitting = splitting.released(start.x.size)
        self._curvatures, self._units, self._start = curvatures, units, start
        self._grid: Any = splitting.blocks[0].design.grid
        self._curvature = curvatures.of_f(start).multiple_of_identity
        self._x, self._ahead = start.x.copy(), start.x.copy()
        self._y = np.zeros(self._grid.has_next.shape)
        self._point = start.x - start.gradient / self._curvature
        self._tau, self.count, self._next_look = 1.0, 0, _FIRST_SWEEPS

    @staticmethod
    def apply_to(splitting: Splitting, start: Evaluation, curvatures: Curvatures) -> bool:
        """Beside one total variation there may be a separable penalty that is alike everywhere."""
        exact, blocks = splitting.exact, splitting.blocks
        if len(blocks) != 1 + splitting.ends_with_exact or blocks[0].design.grid is None:
            return False
        if exact is not None and (exact.terms is None or any(t.size > 1 for t in exact.terms)):
            return False
        return curvatures.of_f(start).multiple_of_identity > 0

    def advance(self, work: Work) -> Candidate | None:
        """Sweep until the next look is due. None if they are used up, or f is not as it seemed."""
        if self.count >= _MOST_SWEEPS:
            return None
        grid, exact, h = self._grid, self._splitting.exact, self._curvature
        terms = (0.0, 0.0, -math.inf, math.inf)
        if exact is not None and exact.terms is not None:
            l1, l2, lower, upper = (float(term[0]) for term in exact.terms)
            terms = l1 / h, l2 / h, lower, upper
        layout = grid.strides, grid.has_next.view(np.uint8), grid.weights, grid.isotropic
        schedule = np.empty((-((self.count - self._next_look) // _TOGETHER), _TOGETHER, 3))
        for own in schedule.reshape(-1, 3):
            theta = 1 / math.sqrt(1 + 2 * _ACCELERATION * self._tau)
            own[:] = self._tau, h / (4 * grid.strides.size * self._tau), theta
            self._tau, self.count = theta * self._tau, self.count + 1
        vectors = self._point, self._x, self._ahead
        _pipeline(partial(_sweeps, layout, (*terms, 1 / h), vectors, self._y), grid, schedule, work)
        return self._candidate()

    def aim(self, excess: float) -> None:
        """Set the next look, given how many times too large the gap is."""
        growth = min(max(excess ** (1 / _ORDER), _GROWTH[0]), _GROWTH[1])
        self._next_look = min(round(growth * self.count), _MOST_SWEEPS)

    def _candidate(self) -> Candidate | None:
        splitting, grid = self._splitting, self._grid
        smooth = self._start.moved_to(self._x.copy())
        expected = self._curvature * (smooth.x - self._point)
        noise = RESOLVED * max(smooth.epsilon, self._curvatures.of_f(self._start).hessian.noise)
        if (
            not np.abs(smooth.gradient - expected).max()
            <= noise * self._curvature * np.abs(self._point).max()
        ):
            return None
        y, z = self._y.ravel()[grid.places], grid.times(smooth.x)
        slack, multipliers = abs(splitting.blocks[0].envelope.value(z) - dot(y, z)), [y]
        if splitting.exact is not None:
            pull = smooth.gradient + grid.transposed_times(y)
            multipliers.append(splitting.exact.subgradient(smooth.x, pull, self._units.columns))
        hessian, reach = self._curvatures.of_f(self._start), float(np.abs(self._point).max())
        return assess(
            splitting,
            smooth,
            multipliers,
            slack,
            hessian,
            self._units,
            reach,
            None,
            self._curvature,
        )


_Layout = tuple[Array, Array, Vector, bool]
_Terms = tuple[float, float, float, float, float]


def _pipeline(sweep: Callable[..., None], grid: Any, schedule: Array, work: Work) -> None:
    """Batches of sweeps follow each other two pieces apart, so that threads never meet."""
    lag = (int(grid.strides[0]) // _CHUNK + 2) * _CHUNK
    fronts = grid.shape[1] + lag * _TOGETHER
    pieces = max(1, min(2 * thread_count(), fronts // ((_TOGETHER + 2) * lag)))
    length = -(-fronts // (pieces * _CHUNK)) * _CHUNK
    for phase in range(pieces + 2 * len(schedule) - 2):
        work.check_time()
        calls = [
            (schedule[(phase - piece) // 2], lag, piece * length, (piece + 1) * length)
            for piece in range(phase % 2, pieces, 2)
            if 0 <= phase - piece < 2 * len(schedule)
        ]
        in_parallel(sweep, calls)


@kernel
def _sweeps(
    layout: _Layout,
    terms: _Terms,
    vectors: tuple[Vector, Vector, Vector],
    y: Array,
    steps: Array,
    lag: int,
    first: int,
    last: int,
) -> None:
    """Each stays `lag` behind the last, so that it reads only what that one has finished."""
    sums = np.empty(_CHUNK)
    for front in range(first, last, _CHUNK):
        for k in range(len(steps)):
            if 0 <= front - k * lag < y.shape[1]:
                _sweep_chunk(layout, terms, steps[k], vectors, y, front - k * lag, sums)


@simd_kernel
def _sweep_chunk(
    layout: _Layout,
    terms: _Terms,
    steps: Vector,
    vectors: tuple[Vector, Vector, Vector],
    y: Array,
    first: int,
    sums: Vector,
) -> None:
    """y moves by entries of `ahead` that come later, and x by entries of y that come earlier."""
    (strides, has_next, weights, isotropic), (point, x, ahead) = layout, vectors
    (l1, l2, lower, upper, inverse), tau, sigma, theta = terms, steps[0], steps[1], steps[2]
    last, shrink = min(first + _CHUNK, x.size), 1 / (1 + tau * (1 + l2))
    count, radii, here = last - first, weights[first:last], ahead[first:last]
    sums[:] = 0.0
    for axis in range(strides.size):
        own, present = y[axis, first:last], has_next[axis, first:last]
        there = ahead[first + strides[axis] : last + strides[axis]]
        for i in range(there.size):
            moved = own[i] + sigma * present[i] * (there[i] - here[i])
            own[i] = moved if isotropic else min(max(moved, -radii[i]), radii[i])
            sums[i] += moved * moved
    if isotropic:
        for i in range(count):
            length = np.sqrt(sums[i])
            sums[i] = radii[i] / length if length > radii[i] else 1.0
        for axis in range(strides.size):
            own = y[axis, first:last]
            for i in range(count):
                own[i] *= sums[i]
    sums[:] = 0.0
    for axis in range(strides.size):
        own, skipped = y[axis, first:last], min(max(strides[axis] - first, 0), count)
        for i in range(count):
            sums[i] += own[i]
        rest, before = sums[skipped:count], y[axis, max(first - strides[axis], 0) :]
        for i in range(rest.size):
            rest[i] -= before[i]
    old, target = x[first:last], point[first:last]
    for i in range(count):
        pulled = old[i] + tau * (target[i] + inverse * sums[i])
        new = shrink * (pulled - min(max(pulled, -tau * l1), tau * l1))
        new = min(max(new, lower), upper)
        here[i], old[i] = new + theta * (new - old[i]), new
