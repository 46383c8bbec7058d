"""Accelerated proximal gradient steps on `<g, s> + <Q s, s> / 2 + psi(x + s)`.

An iteration is `propose`, a prox, a product with Q, and `judge`. `iterate` compiles all four
together; a caller with its own prox or product makes the same calls from Python.
"""

from typing import Any

import numpy as np

from .jit import Array, Vector, inlined, kernel, simd_inlined, simd_kernel
from .prox import Recipe, apply_prox
from .rows import add_gram_times, times

# The rows of `vectors`: the problem, the latest two iterates, and the trial. An image is Q s.
ORIGIN, GRADIENT, SCALING = range(3)
POINT, SUBGRADIENT, STEP, IMAGE, OLD_STEP, OLD_IMAGE = range(3, 9)
TARGET, STEP_SIZES, TRIAL, TRIAL_STEP, TRIAL_IMAGE = range(9, 14)
VECTOR_COUNT = 14
# The entries of `pace`: the curvature assumed, in units of SCALING; steps since a restart; and
# the relative error of a product.
LIPSCHITZ, STREAK, NOISE = range(3)
# What `judge` returns.
GOING, AT_ROUNDING, NEGATIVE_CURVATURE, NOT_FINITE = range(4)

_EPSILON = float(np.finfo(np.float64).eps)
# The assumed curvature grows at least so much after a miss, and shrinks slowly after a step that
# met under half of it, by a margin of this many times the noise.
_GROWTH, _DECAY, _MARGIN = 1.5, 0.97, 10.0


@inlined
def _momentum(pace: Vector) -> float:
    return pace[STREAK] / (pace[STREAK] + 3.0)


@simd_kernel
def propose(vectors: Array, pace: Vector) -> None:
    """Fill TARGET and STEP_SIZES, the arguments of the prox."""
    momentum, lipschitz = _momentum(pace), pace[LIPSCHITZ]
    for j in range(vectors.shape[1]):
        step = vectors[STEP, j] + momentum * (vectors[STEP, j] - vectors[OLD_STEP, j])
        image = vectors[IMAGE, j] + momentum * (vectors[IMAGE, j] - vectors[OLD_IMAGE, j])
        size = 1.0 / (lipschitz * vectors[SCALING, j])
        vectors[STEP_SIZES, j] = size
        vectors[TARGET, j] = vectors[ORIGIN, j] + step - size * (vectors[GRADIENT, j] + image)


@simd_inlined
def _measure(vectors: Array, momentum: float) -> tuple[float, float, float, float, float]:
    moved = curvature = onward = length = size = 0.0
    for j in range(vectors.shape[1]):
        advance, scale = vectors[TRIAL_STEP, j] - vectors[STEP, j], vectors[SCALING, j]
        move = advance - momentum * (vectors[STEP, j] - vectors[OLD_STEP, j])
        image = vectors[IMAGE, j] + momentum * (vectors[IMAGE, j] - vectors[OLD_IMAGE, j])
        moved += move * scale * move
        curvature += move * (vectors[TRIAL_IMAGE, j] - image)
        onward += move * scale * advance
        length += vectors[TRIAL_STEP, j] * scale * vectors[TRIAL_STEP, j]
        size += vectors[TRIAL, j] * scale * vectors[TRIAL, j]
    return moved, curvature, onward, length, size


@kernel
def judge(vectors: Array, pace: Vector) -> int:
    """Accept the trial, or shorten the steps if it met more curvature than was assumed."""
    moved, curvature, onward, length, size = _measure(vectors, _momentum(pace))
    if not np.isfinite(curvature + moved):
        return NOT_FINITE
    lipschitz = pace[LIPSCHITZ]
    noise = pace[NOISE] * lipschitz * np.sqrt(moved) * np.sqrt(length)
    if curvature < -noise:
        return NEGATIVE_CURVATURE
    if curvature > lipschitz * moved + noise:
        pace[LIPSCHITZ] = max(_GROWTH * lipschitz, curvature / moved)
        return GOING
    if curvature + _MARGIN * noise < 0.5 * lipschitz * moved:
        pace[LIPSCHITZ] = _DECAY * lipschitz
    pace[STREAK] = pace[STREAK] + 1.0 if onward >= 0.0 else 0.0  # restart if momentum misled
    for j in range(vectors.shape[1]):
        vectors[POINT, j] = vectors[TRIAL, j]
        vectors[SUBGRADIENT, j] = (vectors[TARGET, j] - vectors[TRIAL, j]) / vectors[STEP_SIZES, j]
        vectors[OLD_STEP, j], vectors[STEP, j] = vectors[STEP, j], vectors[TRIAL_STEP, j]
        vectors[OLD_IMAGE, j], vectors[IMAGE, j] = vectors[IMAGE, j], vectors[TRIAL_IMAGE, j]
    return AT_ROUNDING if moved <= _EPSILON**2 * (size + length) else GOING


@kernel
def iterate(
    starts: Array,
    columns: Any,
    values: Any,
    weights: Vector | None,
    shift: Vector,
    recipe: Recipe,
    vectors: Array,
    pace: Vector,
    limit: int,
) -> tuple[int, int]:
    """Q is `diag(shift)` plus the matrix A, or plus `A^T diag(weights) A` if there are weights.

    Returns the last verdict and the number of iterations.
    """
    step, image = vectors[TRIAL_STEP], vectors[TRIAL_IMAGE]
    count, verdict = 0, GOING
    while count < limit and verdict == GOING:
        propose(vectors, pace)
        apply_prox(recipe, vectors[TARGET], vectors[STEP_SIZES], vectors[TRIAL])
        for j in range(step.size):
            step[j], image[j] = vectors[TRIAL, j] - vectors[ORIGIN, j], 0.0
        if weights is None:
            times(starts, columns, values, step, image)
        else:
            add_gram_times(starts, columns, values, weights, step, image)
        for j in range(step.size):
            image[j] += shift[j] * step[j]
        count, verdict = count + 1, judge(vectors, pace)
    return verdict, count
