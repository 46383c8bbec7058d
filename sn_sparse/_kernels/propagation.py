"""Tightening bounds by rows until one is out of reach, and the multipliers that explain why.

A matrix is `(starts, columns, values)` by rows. Ends and bounds have a column for the lower and one
for the upper. A row's *side* is `sign * <a, x> <= sign * end`, with a sign of 1 for the upper end.
"""

import numpy as np

from .jit import Array, Vector, kernel

_Matrix = tuple[Array, Array, Vector]
_SWEEPS = 30  # forwards and backwards in turn
_TIGHTENINGS = 8  # for each column, on average
# A bound must move by this share of its size, or rows that nearly balance would never settle.
_WORTH_MOVING = 1e-6


@kernel
def explain_conflict(
    matrix: _Matrix, ends: Array, bounds: Array, clearly: float, y: Vector
) -> None:
    """Fill the zeros y if a conflict shows. The bounds are overwritten."""
    starts, columns, values = matrix
    height = len(ends)
    # The row, the entry and the sign of each side that has moved a bound.
    log, count = np.empty((_TIGHTENINGS * len(bounds), 3), np.int64), 0
    for sweep in range(_SWEEPS):
        before = count
        for turn in range(2 * height):
            row, sign = height - 1 - turn // 2 if sweep % 2 else turn // 2, 2 * (turn % 2) - 1
            room, size, unbounded = _room(matrix, bounds, row, sign, ends[row, turn % 2])
            if not abs(room) < np.inf or unbounded > 1:
                continue
            if unbounded == 0 and room < -clearly * size:
                _trace_back(matrix, log[:count], row, sign, len(bounds), y)
                return
            for entry in range(starts[row], starts[row + 1]):
                j, a = columns[entry], sign * values[entry]
                near, far = bounds[j, int(a < 0)], bounds[j, int(a > 0)]
                if a == 0 or count == len(log) or (unbounded and abs(near) < np.inf):
                    continue
                implied = room / a if unbounded else near + max(room, 0.0) / a
                if np.sign(a) * (far - implied) > _WORTH_MOVING * abs(
                    implied
                ) + clearly * size / abs(a):
                    bounds[j, int(a > 0)] = implied
                    log[count, 0], log[count, 1], log[count, 2] = row, entry, sign
                    count += 1
        if count == before:
            return


@kernel
def _room(
    matrix: _Matrix, bounds: Array, row: int, sign: int, end: float
) -> tuple[float, float, int]:
    """What a side has to spare at best, the size of its terms, and how many are unbounded."""
    starts, columns, values = matrix
    room, size, unbounded = sign * end, abs(end), 0
    for entry in range(starts[row], starts[row + 1] if size < np.inf else 0):
        a = sign * values[entry]
        least = a * bounds[columns[entry], int(a < 0)] if a else 0.0
        if abs(least) < np.inf:
            room -= least
            size += abs(least)
        else:
            unbounded += 1
    return room, size, unbounded


@kernel
def _trace_back(matrix: _Matrix, log: Array, row: int, sign: int, width: int, y: Vector) -> None:
    """Replace each bound that the sum of rows relies on by the side that implied it."""
    columns, values = matrix[1:]
    combined = np.zeros(width)
    _add_row(matrix, row, float(sign), y, combined)
    for back in range(len(log) - 1, -1, -1):
        entry = log[back, 1]
        multiplier = -combined[columns[entry]] / values[entry]
        if multiplier * log[back, 2] > 0:
            _add_row(matrix, log[back, 0], multiplier, y, combined)
            combined[columns[entry]] = 0.0


@kernel
def _add_row(matrix: _Matrix, row: int, multiplier: float, y: Vector, combined: Vector) -> None:
    starts, columns, values = matrix
    y[row] += multiplier
    for entry in range(starts[row], starts[row + 1]):
        combined[columns[entry]] += multiplier * values[entry]
