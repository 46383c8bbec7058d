"""Dual coordinate ascent for `sum_i loss_i(<a_i, w> + offset_i) + ridge |w|^2 / 2`.

Each row keeps a dual variable u, the loss's slope at its anchor margin, and `w = -A^T u / ridge`.
A visit makes the anchor agree with the margin that results. A is sparse, as `rows` describes.
"""

from typing import Any

import numpy as np

from .elementary import exp_of_negative
from .jit import ONE, Array, Vector, fused_inlined, fused_kernel
from .prefetch import prefetch_entry, prefetch_scattered, prefetch_span
from .rows import row_add, row_dot

# A row's state fills one cache line. REACH is how far its margin moves for a unit of u. FIRST is
# the sign of a logistic loss, or FIRST and SECOND are the ends of a squared distance's interval.
WEIGHT, REACH, ANCHOR, DUAL, OFFSET, FIRST, SECOND = range(7)
STATE_SIZE = 8
# A row's equation is solved to this share of its first error.
_ROW_ACCURACY, _MOST_ROW_STEPS = 0.1, 20
# How many rows ahead its state, its entries and their weights are asked for.
_STATE_AHEAD, _ENTRIES_AHEAD, _WEIGHTS_AHEAD = 12, 6, 2


@fused_inlined
def _logistic_update(state: Vector, at: Any, margin: float) -> tuple[float, float]:
    """The new anchor and dual, by Newton's method, which must not jump the inflection at 0."""
    sign, weight = state[at + FIRST], state[at + WEIGHT]
    reach, goal, t = weight * state[at + REACH], sign * margin, sign * state[at + ANCHOR]
    old = wrong = -sign * state[at + DUAL] / weight
    error = t - goal
    if old == 0.0:  # no margin has this slope
        t, error = goal, 0.0
    allowed = _ROW_ACCURACY * max(abs(error), old == 0.0)
    for _ in range(_MOST_ROW_STEPS):
        moved = t - error / (1.0 + reach * wrong * (1.0 - wrong))
        t = 0.0 if moved * t < 0.0 else moved
        odds = exp_of_negative(-abs(t))
        wrong = (odds if t > 0.0 else 1.0) / (1.0 + odds)
        error = t - goal - reach * (wrong - old)
        if abs(error) <= allowed:
            break
    return sign * t, -sign * weight * wrong


@fused_inlined
def _interval_update(state: Vector, at: Any, margin: float) -> tuple[float, float]:
    curvature, reach = 2.0 * state[at + WEIGHT], state[at + REACH]
    without = margin + reach * state[at + DUAL]
    excess = without - min(max(without, state[at + FIRST]), state[at + SECOND])
    dual = curvature * excess / (1.0 + curvature * reach)
    return without - reach * dual, dual


@fused_kernel
def dual_sweep(
    starts: Array,
    columns: Array,
    values: Any,
    order: Array,
    is_logistic: bool,
    state: Vector,
    inverse_ridge: float,
    free: int,
    extra: float,
    w: Vector,
) -> tuple[float, float]:
    """Visit the rows in order. The `free` weight also moves by `extra` for each unit of u.

    Returns about the duality gap that the rows had as they were visited, and the sum of u.
    """
    gap, total, last = 0.0, 0.0, order.size - 1
    for place in range(order.size):
        i = order[min(place + _STATE_AHEAD, last)]
        prefetch_entry(state, np.int64(i) * STATE_SIZE)
        prefetch_entry(starts, i)
        i = order[min(place + _ENTRIES_AHEAD, last)]
        prefetch_span(columns, values, starts[i], starts[i + ONE])
        i = order[min(place + _WEIGHTS_AHEAD, last)]
        prefetch_scattered(columns, starts[i], starts[i + ONE], w)
        i = order[place]
        start, end, at = starts[i], starts[i + ONE], np.int64(i) * STATE_SIZE
        margin = row_dot(columns, values, start, end, w) + state[at + OFFSET]
        if is_logistic:
            anchor, dual = _logistic_update(state, at, margin)
        else:
            anchor, dual = _interval_update(state, at, margin)
        change = dual - state[at + DUAL]
        gap += abs(change * (margin - state[at + ANCHOR]))
        total += dual
        state[at + ANCHOR], state[at + DUAL] = anchor, dual
        if change != 0.0:
            row_add(columns, values, start, end, -change * inverse_ridge, w)
            w[free] -= change * extra
    return gap / 2, total


@fused_kernel
def add_pulls(
    starts: Array,
    columns: Array,
    values: Any,
    first: int,
    stride: int,
    is_logistic: bool,
    state: Vector,
    w: Vector,
    out: Vector,
) -> float:
    """Add some rows, each times about what a visit would take from its u, and total those."""
    total, last = 0.0, starts.size - 2
    for i in range(first, last + 1, stride):
        ahead = min(i + _ENTRIES_AHEAD * stride, last)
        prefetch_entry(state, ahead * STATE_SIZE)
        prefetch_span(columns, values, starts[ahead], starts[ahead + 1])
        start, end, at = starts[i], starts[i + 1], i * STATE_SIZE
        margin = row_dot(columns, values, start, end, w) + state[at + OFFSET]
        if is_logistic:
            sign = state[at + FIRST]
            odds = exp_of_negative(-abs(margin))
            slope = -sign * (odds if sign * margin > 0.0 else 1.0) / (1.0 + odds)
            curvature = odds / (1.0 + odds) ** 2
        else:
            slope = 2.0 * (margin - min(max(margin, state[at + FIRST]), state[at + SECOND]))
            curvature = 2.0 if slope != 0.0 else 0.0
        weight = state[at + WEIGHT]
        pull = (state[at + DUAL] - weight * slope) / (1.0 + state[at + REACH] * weight * curvature)
        row_add(columns, values, start, end, pull, out)
        total += pull
    return total


@fused_kernel
def kinked_sweep(
    starts: Array,
    columns: Array,
    values: Any,
    order: Array,
    terms: Array,
    inverse_ridge: float,
    duals: Vector,
    w: Vector,
) -> None:
    """For `price * distance(z, [left, right])`. A row of `terms` is those three and the reach."""
    for i in order:
        start, end, price, reach = starts[i], starts[i + ONE], terms[i, 0], terms[i, 3]
        without = row_dot(columns, values, start, end, w) + reach * duals[i]
        excess = without - min(max(without, terms[i, 1]), terms[i, 2])
        dual = min(max(excess / reach, -price), price)
        if dual != duals[i]:
            row_add(columns, values, start, end, (duals[i] - dual) * inverse_ridge, w)
            duals[i] = dual
