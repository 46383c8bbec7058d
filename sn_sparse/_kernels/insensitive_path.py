"""A series of small fits of `C sum max(0, |<a_i, w> - y_i| - epsilon)^2 + |w|^2 / 2`.

The loss is quadratic between its kinks. So Newton's method needs only the Gram matrix of the rows
outside the tube, which changes by the few rows that cross it, also from one C to the next.
`columns` is the data's transpose.
"""

import math

from .dense import factor_lower, solve_with_lower
from .jit import Array, Vector, kernel, simd_inlined
from .vectors import combine, dot

# A step is cut back if the slope at its end has risen to this share of the first slope's size,
# each time to no less than this share of its length.
_OVERSHOOT, _MOST_CUT = 0.1, 0.01
# Passes over the data for one C. A handful is usual.
_MOST_PASSES = 100


@simd_inlined
def _evaluate(
    columns: Array, y: Vector, epsilon: float, w: Vector, rows: Array, gram: Array, slope: Vector
) -> None:
    """Bring to w the rows' excesses and their roles, the Gram matrix, and half the loss's slope."""
    excess, outside = rows[0], rows[1]
    combine(-1.0, y, 0.0, excess)
    for j in range(w.size):
        combine(w[j], columns[j], 1.0, excess)
    for i in range(y.size):
        change = (abs(excess[i]) >= epsilon) - outside[i]
        excess[i] -= min(max(excess[i], -epsilon), epsilon)
        if change != 0.0:
            outside[i] += change
            for j in range(w.size):
                for k in range(j + 1):
                    gram[j, k] += change * columns[j, i] * columns[k, i]
    for j in range(w.size):
        slope[j] = dot(columns[j], excess)


@simd_inlined
def _solve(gram: Array, scale: float, factor: Array, v: Vector) -> bool:
    """v <- (I + scale gram)^-1 v, unless rounding has made that matrix indefinite."""
    for j in range(v.size):
        for k in range(j + 1):
            factor[j, k] = scale * gram[j, k] + (j == k)
    if not factor_lower(factor):
        return False
    solve_with_lower(factor, v.size, v)
    return True


@simd_inlined
def _form(gram: Array, v: Vector) -> float:
    total = 0.0
    for j in range(v.size):
        total += v[j] * (2 * dot(gram[j, :j], v[:j]) + gram[j, j] * v[j])
    return total


@kernel
def fit_each_cost(
    columns: Array,
    y: Vector,
    epsilon: float,
    costs: Vector,
    tolerances: tuple[float, float],
    rows: Array,
    squares: Array,
    vectors: Array,
    table: Array,
) -> bool:
    """Fill a row of `table` for each cost. Returns whether all were proved.

    The proof is by strong convexity, from the true gradient. `tolerances` are the error's shares
    of the objective and of the penalty. The room must be zeros: 2 `rows`, 2 `squares`, 4 `vectors`.
    """
    w, slope, gradient, step = vectors[0], vectors[1], vectors[2], vectors[3]
    _evaluate(columns, y, epsilon, w, rows, squares[0], slope)
    for place in range(costs.size):
        cost, first, length, passes = costs[place], 0.0, 0.0, 0
        while True:
            for j in range(w.size):
                gradient[j], table[place, j] = w[j] + 2 * cost * slope[j], w[j]
            gap, penalty = dot(gradient, gradient) / 2, dot(w, w) / 2
            value = cost * dot(rows[0], rows[0]) + penalty
            if value < math.inf and gap <= min(tolerances[0] * value, tolerances[1] * penalty):
                break
            passes, last = passes + 1, dot(gradient, step)
            if passes > _MOST_PASSES:
                return False
            if first < 0 and last > -_OVERSHOOT * first:
                # Newton's method along the step, which stops short of dropping the rows it met.
                curvature = dot(step, step) + 2 * cost * _form(squares[0], step)
                move = max(-last / curvature, (_MOST_CUT - 1) * length)
                length += move
            else:
                combine(-1.0, gradient, 0.0, step)
                if not _solve(squares[0], 2 * cost, squares[1], step):
                    return False
                first, length, move = dot(gradient, step), 1.0, 1.0
            combine(move, step, 1.0, w)
            _evaluate(columns, y, epsilon, w, rows, squares[0], slope)
    return True
