"""Block coordinate descent with momentum for the group lasso, on columns as `coordinates` has them.

Group g holds the coordinates `starts[g]:starts[g + 1]`. Its block of Q has the eigenvalues that
`vectors[DIAGONAL]` holds there, and as eigenvectors the rows of the square matrix that begins
at `axes[corners[g]]`.
"""

from typing import Any

import numpy as np

from .coordinates import (
    DIAGONAL,
    GRADIENT,
    KEPT_POINT,
    KEPT_STEP,
    ORIGIN,
    POINT,
    SEED,
    SHIFT,
    SLOPE,
    STEP,
    conclude_sweep,
    smooth_rise,
)
from .jit import Array, Vector, kernel, simd_inlined, simd_kernel
from .prox import secular_root
from .rows import column_at, row_add, row_dot
from .vectors import shuffle

#: The starts, corners, weights and axes.
Groups = tuple[Array, Array, Vector, Vector]


@simd_kernel
def group_grams(
    spans: Array, indices: Any, values: Any, norms: Any, groups: Groups, spread: Vector
) -> None:
    """Write the lower half of each group's block of `M^T M` to the axes. `spread` holds zeros."""
    starts, corners, weights, axes = groups
    for g in range(weights.size):
        first, size = starts[g], starts[g + 1] - starts[g]
        for a in range(size):
            start, end = spans[first + a, 0], spans[first + a, 1]
            row_add(indices, values, start, end, norms[first + a], spread)
            for j in range(first, first + a + 1):
                entry = norms[j] * row_dot(indices, values, spans[j, 0], spans[j, 1], spread)
                axes[corners[g] + a * size + j - first] = entry
            for k in range(start, end):
                spread[column_at(indices, start, k)] = 0.0


@simd_inlined
def _minimize_group(groups: Groups, g: int, vectors: Array, room: Array) -> float:
    """Add the group's best point to POINT, given SLOPE. Returns the curvature along the move."""
    starts, corners, weights, axes = groups
    first, size = np.uint64(starts[g]), np.uint64(starts[g + 1] - starts[g])
    corner, here, tops, bottoms = np.uint64(corners[g]), room[0], room[1], room[2]
    for b in range(size):
        along = slope = 0.0
        for a in range(size):
            entry = axes[corner + b * size + a]
            along += entry * (vectors[ORIGIN, first + a] + vectors[STEP, first + a])
            slope += entry * vectors[SLOPE, first + a]
        reach = 1.0 / vectors[DIAGONAL, first + b]
        here[b], tops[b], bottoms[b] = along, along - slope * reach, weights[g] * reach
    norm = secular_root(tops, bottoms, int(size)) if weights[g] > 0.0 else 1.0
    curvature = 0.0
    for b in range(size):
        along = tops[b] * (norm / (bottoms[b] + norm))
        curvature += vectors[DIAGONAL, first + b] * (along - here[b]) ** 2
        for a in range(size):
            vectors[POINT, first + a] += axes[corner + b * size + a] * along
    return curvature


@simd_inlined
def _penalty_rise(groups: Groups, vectors: Array) -> float:
    starts, _, weights, _ = groups
    rise = 0.0
    for g in range(weights.size):
        new = old = change = 0.0
        for j in range(starts[g], starts[g + 1]):
            point, kept = vectors[POINT, j], vectors[KEPT_POINT, j]
            new, old = new + point * point, old + kept * kept
            change += (vectors[STEP, j] - vectors[KEPT_STEP, j]) * (point + kept)
        if new + old > 0.0:
            rise += weights[g] * change / (np.sqrt(new) + np.sqrt(old))
    return rise


@kernel
def group_sweeps(
    spans: Array,
    indices: Any,
    values: Any,
    norms: Any,
    groups: Groups,
    order: Array,
    vectors: Array,
    images: Array,
    counters: Array,
    tolerance: float,
    limit: int,
) -> tuple[int, float]:
    """As `coordinates.sweeps`."""
    starts, _, weights, _ = groups
    image, room = images[0], np.empty((3, vectors.shape[1]))
    count, residual = 0, np.inf
    while count < limit and residual > tolerance:
        counters[SEED] = shuffle(order, counters[SEED])
        count, squares = count + 1, 0.0
        for g in order:
            pull, is_zero = 0.0, True
            for j in range(starts[g], starts[g + 1]):
                slope = norms[j] * row_dot(indices, values, spans[j, 0], spans[j, 1], image)
                slope += vectors[GRADIENT, j] + vectors[SHIFT, j] * vectors[STEP, j]
                vectors[SLOPE, j], vectors[POINT, j], pull = slope, 0.0, pull + slope * slope
                is_zero &= vectors[STEP, j] == -vectors[ORIGIN, j]
            if is_zero and np.sqrt(pull) <= weights[g]:
                continue
            squares += _minimize_group(groups, g, vectors, room)
            for j in range(starts[g], starts[g + 1]):
                step = vectors[POINT, j] - vectors[ORIGIN, j]
                move, vectors[STEP, j] = step - vectors[STEP, j], step
                row_add(indices, values, spans[j, 0], spans[j, 1], move * norms[j], image)
        rise = smooth_rise(norms, vectors, images) + _penalty_rise(groups, vectors)
        residual = np.sqrt(squares) if conclude_sweep(rise, vectors, images, counters) else np.inf
    return count, residual
