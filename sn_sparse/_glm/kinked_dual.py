"""Dual coordinate ascent for a loss with kinks and a ridge, on sparse data.

Where rows are nearly independent, as in text, it ends long before a round of multipliers would.
Elsewhere it slows down, and is given up as soon as it does.
"""

import math
import time

import numpy as np

from .._kernels.dual_ascent import kinked_sweep
from .._kernels.jit import TINY, Vector
from .._kernels.vectors import dot, shuffle
from .._newton.result import Outcome
from .._operators.design import StoredDesign
from .screening import success

# So many rounds must shrink the least gap by this factor, which bounds their number.
_WINDOW, _SLOWEST = 8, 0.3
# A round sweeps the unsettled rows for about the work of this many passes, or this many times.
_PASSES, _MOST_SWEEPS = 4, 20
# The rounding error of the gap's terms, over the value.
_ROUNDING = 1e-14


def ascend(
    design: StoredDesign, terms: tuple[Vector, ...], ridge: float, ftol: float, deadline: float
) -> Outcome | None:
    """The minimum for the rows' prices and the ends of their intervals, if it is proved soon."""
    (price, left, right), reach = terms, np.maximum(design.row_squares / ridge, TINY)
    table, duals = np.column_stack([*terms, reach]), np.zeros(price.size)
    gaps: list[float] = []
    values: list[float] = []
    while time.monotonic() < deadline:
        w = design.transposed_times(duals) / -ridge
        z = design.times(w)
        loss = price * np.abs(z - np.clip(z, left, right))
        value = float(loss.sum()) + ridge * dot(w, w) / 2
        ends = np.where(duals > 0, right, np.where(duals < 0, left, z))
        gap = float((loss + duals * (ends - z)).sum()) + _ROUNDING * value
        if gap <= ftol * value < math.inf:
            return success(w, value, gap, [*values[1:], value], "dual")
        gaps.append(gap)
        values.append(value)
        if not min(gaps[-_WINDOW:]) < _SLOWEST * min(gaps[:-_WINDOW], default=math.inf):
            break
        # A row rests if its dual would stay, though its margin moved as far as any needs to.
        without = z + reach * duals
        moves = np.clip((without - np.clip(without, left, right)) / reach, -price, price) - duals
        is_near = np.minimum(abs(z - left), abs(z - right)) <= np.abs(moves * reach).max()
        order = np.flatnonzero(((moves != 0) | is_near) & (price > 0)).astype(np.uint32)
        for sweep in range(min(_MOST_SWEEPS, _PASSES * z.size // order.size) if order.size else 0):
            shuffle(order, _MOST_SWEEPS * len(gaps) + sweep)
            kinked_sweep(
                design.starts, design.columns, design.values, order, table, 1 / ridge, duals, w
            )
    return None
