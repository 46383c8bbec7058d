"""Coordinate descent with momentum on `<g, s> + <Q s, s> / 2 + psi(x + s)`, for a separable psi.

Q is `diag(shift)` plus either a symmetric matrix M, when `norms` is None, or `M^T M`. Column j
of M holds the entries `spans[j, 0]:spans[j, 1]`, times `norms[j]`; `indices` is None if M is dense.
The image of s is `M s`.
"""

from typing import Any

import numpy as np

from .jit import Array, Vector, inlined, kernel, simd_inlined, simd_kernel
from .rows import row_add, row_dot
from .separable import Terms, term_at, term_change, term_prox
from .vectors import shuffle

# The rows of `vectors`. The first four are given; the sweeps keep the rest, which start at zero.
# SLOPE is the smooth part's derivative as it was when the coordinate was last visited.
ORIGIN, GRADIENT, SHIFT, DIAGONAL, SLOPE, POINT, STEP, KEPT_POINT, KEPT_STEP = range(9)
VECTOR_COUNT = 9
# The entries of `counters`: sweeps since the momentum was dropped, and a random number.
STREAK, SEED = range(2)
# Keeps the over-relaxation below 2, where sweeps stop converging.
_LEAST_ROUGHNESS = 1e-3


@simd_inlined
def _sweep(
    spans: Array,
    indices: Any,
    values: Any,
    norms: Vector | None,
    order: Array,
    relaxation: float,
    terms: Terms,
    vectors: Array,
    image: Vector,
) -> float:
    """Minimize along each coordinate in turn. Returns the scaled norm of the residuals it met."""
    residual = 0.0
    for j in order:
        start, end = spans[j, 0], spans[j, 1]
        x, step = vectors[ORIGIN, j], vectors[STEP, j]
        slope = vectors[GRADIENT, j] + vectors[SHIFT, j] * step
        if norms is None:
            scale, slope = 1.0, slope + image[j]
        else:
            scale = norms[j]
            slope += scale * row_dot(indices, values, start, end, image)
        reach = relaxation / vectors[DIAGONAL, j]
        point = term_prox(term_at(terms, j), x + (step - slope * reach), reach)
        vectors[POINT, j], vectors[STEP, j] = point, point - x
        move = vectors[STEP, j] - step
        if norms is not None:
            vectors[SLOPE, j] = slope + move / reach
        if move != 0.0:
            residual += move * vectors[DIAGONAL, j] * move
            row_add(indices, values, start, end, move * scale, image)
    return np.sqrt(residual) / relaxation


@inlined
def _reverse(order: Array) -> None:
    for k in range(order.size // 2):
        order[k], order[-1 - k] = order[-1 - k], order[k]


@simd_inlined
def smooth_rise(norms: Vector | None, vectors: Array, images: Array) -> float:
    """The quadratic at the new point less that at the kept one, without cancellation."""
    rise = 0.0
    for j in range(vectors.shape[1]):
        step, kept = vectors[STEP, j], vectors[KEPT_STEP, j]
        slope = vectors[GRADIENT, j] + 0.5 * vectors[SHIFT, j] * (step + kept)
        if norms is None:
            slope += 0.5 * (images[0, j] + images[1, j])
        rise += slope * (step - kept)
    if norms is not None:
        for i in range(images.shape[1]):
            rise += 0.5 * (images[0, i] - images[1, i]) * (images[0, i] + images[1, i])
    return rise


@simd_inlined
def _advance(new: Vector, kept: Vector, accept: bool, momentum: float) -> None:
    """Keep the new vector and run on past it, or else go back to the kept one."""
    for j in range(new.size):
        best = new[j] if accept else kept[j]
        new[j], kept[j] = best + momentum * (best - kept[j]), best


@inlined
def conclude_sweep(rise: float, vectors: Array, images: Array, counters: Array) -> bool:
    """The kept point never rises: a sweep that ends above it is undone, with its momentum."""
    streak = counters[STREAK]
    accept = streak < 2 or rise <= 0.0
    momentum = streak / (streak + 2.0) if accept else 0.0
    _advance(vectors[POINT], vectors[KEPT_POINT], accept, 0.0)
    _advance(vectors[STEP], vectors[KEPT_STEP], accept, momentum)
    _advance(images[0], images[1], accept, momentum)
    counters[STREAK] = streak + 1 if accept else 0
    return accept


@kernel
def sweeps(
    spans: Array,
    indices: Any,
    values: Any,
    norms: Vector | None,
    shuffled: bool,
    order: Array,
    relaxation: float,
    terms: Terms,
    vectors: Array,
    images: Array,
    counters: Array,
    tolerance: float,
    limit: int,
) -> tuple[int, float]:
    """Sweep until the residual is within tolerance. Returns the count of sweeps and that residual.

    The order is shuffled for each sweep, or else sweeps come in pairs, there and back.
    """
    count, residual = 0, np.inf
    while count < limit and residual > tolerance:
        for _ in range(1 if shuffled else 2):
            if shuffled:
                counters[SEED] = shuffle(order, counters[SEED])
            else:
                _reverse(order)
            residual = _sweep(
                spans, indices, values, norms, order, relaxation, terms, vectors, images[0]
            )
            count += 1
        rise = smooth_rise(norms, vectors, images)
        for j in range(vectors.shape[1]):
            rise += term_change(term_at(terms, j), vectors[KEPT_POINT, j], vectors[POINT, j])
        residual = residual if conclude_sweep(rise, vectors, images, counters) else np.inf
    return count, residual


@simd_kernel
def best_relaxation(
    spans: Array, indices: Any, values: Vector, diagonal: Vector, error: Vector
) -> float:
    """The over-relaxation with which a pair of sweeps over a matrix best removes this error.

    With D the diagonal and U the upper triangle, the pair acts as a preconditioner whose Rayleigh
    quotient at e is least for `1 / relaxation - 1 / 2 = |(D / 2 + U) e|_(1/D) / |e|_D`.
    """
    rough = whole = 0.0
    for j in range(error.size):
        if error[j] != 0.0:
            total = 0.5 * diagonal[j] * error[j]
            for k in range(spans[j, 0], spans[j, 1]):
                total += values[k] * error[indices[k]] if indices[k] > j else 0.0
            rough += total * (total / diagonal[j])
            whole += error[j] * diagonal[j] * error[j]
    return 1.0 / (0.5 + max(np.sqrt(rough / whole), _LEAST_ROUGHNESS)) if rough < whole / 4 else 1.0
