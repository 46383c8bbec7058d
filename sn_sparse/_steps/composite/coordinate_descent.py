"""Coordinate descent on a block."""

import math

import numpy as np

from ... import _costs as costs
from ..._kernels import coordinates as cd
from ..._kernels.jit import Vector
from ..._kernels.vectors import dot, weighted_dot
from .block import Block
from .entries import BlockEntries
from .iterate import overflow

# Sweeps are slow when this many fail to halve the residual.
_COLUMN_PATIENCE, _SPARSE_PATIENCE, _DENSE_PATIENCE = 60, 200, 20
# Going over to a Gram matrix also costs a check of all coordinates.
_LEAST_SWEEPS = 10


class CoordinateDescent:
    """Coordinate descent with momentum, from a point of the block and the model's slope there."""

    def __init__(
        self, block: Block, entries: BlockEntries, lam: float, point: Vector, slope: Vector
    ) -> None:
        self._block, self._entries, self._lam = block, entries, lam
        self._vectors = vectors = np.zeros((cd.VECTOR_COUNT, point.size))
        vectors[cd.ORIGIN], vectors[cd.GRADIENT] = point, slope
        vectors[cd.SHIFT], vectors[cd.DIAGONAL] = (
            entries.ridge + lam * block.metric,
            block.diagonal(lam),
        )
        self._images = np.zeros((2, entries.length))
        self._order = np.arange(point.size, dtype=np.int64)
        self._counters = np.array([0, block.problem.work.inner_iterations & 0xFFFFFFFF], np.int64)
        # A fixed order is slow when all coordinates are correlated. In a sparse matrix they are
        # not, and a fixed order allows over-relaxation.
        self._shuffled = entries.norms is not None or entries.indices is None
        self._relaxation, self._done = 1.0, 0
        #: Whether `solve` stopped for a Gram matrix to take over.
        self.is_outgrown = False

    @property
    def point(self) -> Vector:
        return self._vectors[cd.KEPT_POINT]

    def slope(self, *, exact: bool) -> Vector:
        """For columns, the exact slope costs a product; else it is as the last sweep met it."""
        vectors, step = self._vectors, self._vectors[cd.KEPT_STEP]
        if self._entries.norms is None:
            return vectors[cd.GRADIENT] + self._images[1] + vectors[cd.SHIFT] * step
        if exact:
            return vectors[cd.GRADIENT] + self._block.product(self._lam, step)
        return vectors[cd.SLOPE]

    def solve(self, target: float, norm: float) -> bool:
        """Sweep from a scaled residual of `norm` to `target`, unless that turns out slow."""
        entries = self._entries
        if entries.norms is not None:
            patience = _COLUMN_PATIENCE
        elif entries.indices is not None:
            patience = _SPARSE_PATIENCE
        else:  # as many sweeps as cost what a few Newton steps would
            patience = _DENSE_PATIENCE + int(
                costs.newton_on_block(entries.length) / entries.sweep_cost
            )
        most = max(self._block.most_sweeps, _LEAST_SWEEPS)
        while target < (latest := self.run(target, min(patience, most - self._done))) < norm / 2:
            norm = latest
        self.is_outgrown = self._done >= most
        return latest <= target

    def run(self, target: float, limit: float) -> float:
        """Sweep until the scaled residual meets `target`, or `limit` times; return its least."""
        entries, vectors, work = self._entries, self._vectors, self._block.problem.work
        burst, end, least = 1 + int(costs.BURST / entries.sweep_cost), self._done + limit, math.inf
        while self._done < end and least > target:
            work.check_time()
            before = vectors[cd.KEPT_STEP].copy()
            count = min(burst, math.ceil(end - self._done))
            count = count if self._shuffled else min(count, 4 + self._done // 2)
            count, residual = cd.sweeps(
                *(*entries[:4], self._shuffled, self._order, self._relaxation, self._block.terms),
                *(vectors, self._images, self._counters, target, count),
            )
            self._done, least = self._done + count, min(least, residual)
            work.inner_iterations += count
            self._check_curvature()
            if not self._shuffled:
                latest = vectors[cd.KEPT_STEP] - before
                self._relaxation = cd.best_relaxation(*entries[:3], vectors[cd.DIAGONAL], latest)
        return least

    def _check_curvature(self) -> None:
        step = self._vectors[cd.KEPT_STEP]
        curvature = weighted_dot(step, self._vectors[cd.SHIFT], step)
        if self._entries.norms is None:
            curvature += dot(step, self._images[1])
        if not math.isfinite(curvature):
            raise overflow(self._block.problem)
        if curvature < 0:
            raise np.linalg.LinAlgError("a direction has negative curvature")
