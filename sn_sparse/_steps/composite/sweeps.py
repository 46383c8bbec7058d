"""Coordinate descent on a block."""

import numpy as np

from ..._kernels import coordinates as cd
from ..._kernels.jit import Vector
from ..._kernels.vectors import dot, weighted_dot
from .block import Block
from .guess import overflow
from .lines import BURST_COST, Lines


def descend(
    block: Block, lines: Lines, lam: float, point: Vector, slope: Vector, target: float, limit: int
) -> tuple[Vector, Vector, int]:
    """Sweep from a point until the scaled residual is within `target`, or `limit` times.

    Returns the new point, an estimate of the slope there, and the number of sweeps.
    """
    work, size = block.model.work, point.size
    vectors = np.zeros((cd.VECTOR_COUNT, size))
    vectors[cd.ORIGIN], vectors[cd.GRADIENT] = point, slope
    vectors[cd.SHIFT], vectors[cd.DIAGONAL] = lines.ridge + lam * block.metric, block.diagonal(lam)
    images = np.zeros((2, size if lines.weights is None else lines.weights.size))
    # A fixed order is slow when all columns are correlated. A sparse matrix has no such
    # direction, and going to and fro keeps its neighbours in cache.
    shuffled = lines.weights is not None or lines.indices is None
    counters = np.array([0, work.inner_iterations & 0xFFFFFFFF], np.int64)
    state = np.arange(size, dtype=np.uint64), block.terms, vectors, images, counters
    burst, done, residual = 1 + int(BURST_COST / lines.sweep_cost), 0, np.inf
    while done < limit and residual > target:
        work.check_time()
        count, residual = cd.sweeps(*lines[:4], shuffled, *state, target, min(burst, limit - done))
        done += count
        work.inner_iterations += count
        step = vectors[cd.KEPT_STEP]
        curvature = weighted_dot(step, vectors[cd.SHIFT], step)
        if lines.weights is None:
            curvature += dot(step, images[1])
        if not np.isfinite(curvature):
            raise overflow(block.model)
        if curvature < 0:
            raise np.linalg.LinAlgError("a direction has negative curvature")
    if lines.weights is None:
        return vectors[cd.KEPT_POINT], slope + images[1] + vectors[cd.SHIFT] * step, done
    return vectors[cd.KEPT_POINT], vectors[cd.SLOPE], done
