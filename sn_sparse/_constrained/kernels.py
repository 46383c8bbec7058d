"""Moreau envelopes `min_p h(p) + <y, z - p> + rho |z - p|^2 / 2`, at `z = base + shift`.

The slope of an envelope is the next multiplier. It multiplies z's distance from a kink by rho, so
that distance is taken from `base` before the small `shift` is added: then a large rho magnifies no
rounding error that varies within a round.
"""

import numpy as np

from .._kernels.jit import Array, Vector, inlined, kernel
from .._kernels.separable import clip

# For each row, `price * distance(p, [left, right]) + l2 p^2 / 2` on `lower <= p <= upper`.
# The columns of a table, which has a line for each row or one for all:
PRICE, LEFT, RIGHT, L2, LOWER, UPPER = range(6)


@inlined
def _piece(
    table: Array, i: int, base: float, shift: float, y: float, rho: float
) -> tuple[float, float, float, float]:
    """The value, slope and curvature of one row's envelope, and its p."""
    k = i if len(table) > 1 else 0
    price, l2 = table[k, PRICE], table[k, L2]
    pull = curvature = 0.0
    share = 1.0
    if l2 > 0.0:
        share = rho / (rho + l2)
        pull, curvature = l2 * (base + shift + y / rho), l2 * share
    slope, kink = share * pull, np.nan
    if price > 0.0:
        at_left = y + rho * ((base - table[k, LEFT]) + shift)
        at_right = y + rho * ((base - table[k, RIGHT]) + shift)
        slope = clip(clip(slope, at_right, at_left), slope - share * price, slope + share * price)
        kink = (
            table[k, LEFT] if slope == at_left else table[k, RIGHT] if slope == at_right else kink
        )
    at_lower = y + rho * ((base - table[k, LOWER]) + shift)
    at_upper = y + rho * ((base - table[k, UPPER]) + shift)
    slope = clip(slope, at_upper, at_lower)
    kink = table[k, LOWER] if slope == at_lower else table[k, UPPER] if slope == at_upper else kink
    gap = (slope - y) / rho
    p, curvature = (kink, rho) if kink == kink else (base + shift - gap, curvature)
    value = 0.5 * (gap * (slope + y) + l2 * p * p)
    if price > 0.0:
        value += price * abs(p - clip(p, table[k, LEFT], table[k, RIGHT]))
    return value, slope, curvature, p


@kernel
def piecewise_envelope(
    table: Array, base: Vector, shift: Vector, y: Vector, rho: Vector
) -> tuple[float, Vector, Vector, Vector]:
    slopes, curvatures, points = np.empty(y.size), np.empty(y.size), np.empty(y.size)
    total = 0.0
    for i in range(y.size):
        value, slopes[i], curvatures[i], points[i] = _piece(
            table, i, base[i], shift[i], y[i], rho[i]
        )
        total += value
    return total, slopes, curvatures, points


@kernel
def piecewise_probe(
    table: Array, base: Vector, shift: Vector, y: Vector, rho: Vector, step: Vector, t: float
) -> tuple[float, float, float]:
    total = slope = curvature = 0.0
    for i in range(y.size):
        own = _piece(table, i, base[i], shift[i] + t * step[i], y[i], rho[i])
        total += own[0]
        slope += own[1] * step[i]
        curvature += own[2] * step[i] * step[i]
    return total, slope, curvature


@kernel
def cautious_weights(
    table: Array,
    centre: tuple[Vector, Vector, Vector],
    shift: Vector,
    slopes: Vector,
    weights: Vector,
    estimate: Vector,
) -> Vector:
    """For a row off its kinks, the secant to where its slope would reach the `estimate`.

    An estimate that no shift could bring about is replaced by the slope.
    """
    base, y, rho = centre
    out = weights.copy()
    for i in range(y.size):
        if weights[i] == rho[i] or estimate[i] == slopes[i]:
            continue
        k, side = i if len(table) > 1 else 0, np.sign(estimate[i] - slopes[i])
        rise, run = abs(estimate[i] - slopes[i]), np.inf
        for column in (LEFT, RIGHT, LOWER, UPPER):
            away = side * (slopes[i] - y[i] - rho[i] * ((base[i] - table[k, column]) + shift[i]))
            if 0.0 < away < run and (column >= LOWER or table[k, PRICE] > 0.0):
                run = away
                if column < LOWER:
                    rise = min(rise, 2 * table[k, PRICE])
        rise = rise if run < np.inf else 0.0
        estimate[i] = slopes[i] + side * rise
        out[i] = max(out[i], rho[i] * rise / (rise + run))
    return out
