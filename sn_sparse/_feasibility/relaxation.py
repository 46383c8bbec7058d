"""The quickest try, for a stored system with room inside or a start that is nearly right.

Rows are met one at a time, so a few changed rows move only the unknowns around them. A Newton step
would move all. Where sweeps are slow they are given up, at the cost of a few products.
"""

from collections.abc import Callable

import numpy as np

from .._kernels.jit import Vector
from .._kernels.relaxation import BEFORE, NOW, sweep
from .system import System

_SWEEPS = 8  # in one iteration
# In the sum of squared distances: what an iteration must gain, and all of them for x to be kept.
_LEAST_GAIN, _WORTH_KEEPING = 3.0, 1e4
# More is asked of equalities, since sweeps never end on them and CG soon would.
_FOR_EQUALITIES = 10.0
# Rows are skipped by their marks once about this share of them has a column that moved.
_FEW_MARKED = 0.3


def relax(system: System, start: Vector, tol: float, goes_on: Callable[[Vector], bool]) -> Vector:
    """The point to go on from. `goes_on(x)` hears of each iteration."""
    stored = system.stored
    assert stored is not None
    (height, width), x = stored.shape, system.within_bounds(start)
    matrix, rows, bounds = (
        (stored.starts, stored.columns, stored.values),
        system.rows,
        system.bounds,
    )
    marks, marked_only = np.zeros(width, np.uint8), False
    history: list[float] = []
    while True:
        squares, entries = sweep(matrix, rows[:], bounds[:], tol / 2, marked_only, marks, x)
        if squares == 0:
            if history:
                goes_on(x)
            return x
        history.append(squares)
        marks = (marks & NOW) * np.uint8(BEFORE)
        marked_only = entries * stored.entries < _FEW_MARKED * height * width
        if squares == np.inf:
            break
        if len(history) % _SWEEPS == 0:
            earlier = max(history[-_SWEEPS - 1 :])
            gain = _LEAST_GAIN * _FOR_EQUALITIES ** np.mean(rows.lower == rows.upper)
            if not (goes_on(x) and squares < earlier / gain):
                break
    return x if squares < history[0] / _WORTH_KEEPING else start
