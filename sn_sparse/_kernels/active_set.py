"""The primal active-set method for `<g, s> + |D^(1/2) A s|^2 / 2 + psi(x + s)`, psi separable.

`columns` holds the columns of A as its rows, and `weights` is D. The first `count` of `members`
are the free coordinates, and `factor` is the lower Cholesky factor of their block of the Hessian.
With `weights` of None, `columns` is the Hessian itself.
The factor is updated as they come and go, so the work does not depend on the condition number.
"""

import numpy as np

from .dense import add_rows, dot_with_row, row_dots, solve_with_lower
from .jit import TINY, Array, Vector, inlined, kernel, simd_kernel
from .separable import Terms, clip, term_at, term_slopes, term_subgradient

# A dependent column gets this share of its diagonal, so that the step runs to the next wall.
_LEAST_PIVOT = 1e-11
# A residual below this share of the slope is rounding.
_ROUNDING = 1e-13
# A round frees this many coordinates and a share of the free ones, of those near the most urgent.
_LEAST_FREED, _FREED_SHARE, _NEAR = 8, 0.25, 0.05
_MOST_ROUNDS = 200


@kernel
def gradient_error(
    columns: Array, norms: Vector, terms: Terms, x: Vector, slopes: Vector, gradient: Vector
) -> float:
    """Set the gradient, and return about the share of psi that a duality gap would be.

    That is the largest residual over its L1 weight. One with no such weight upsets all others.
    """
    own = spread = imbalance = 0.0
    row_dots(columns, slopes, gradient)
    for j in range(x.size):
        term = term_at(terms, j)
        residual = abs(gradient[j] + term_subgradient(term, x[j], gradient[j]))
        if term[0] > 0.0:
            own, spread = max(own, residual / term[0]), max(spread, norms[j] / term[0])
        else:
            imbalance = max(imbalance, residual / norms[j])
    return 2 * own + imbalance * spread


@kernel
def list_near(
    terms: Terms, x: Vector, pull: Vector, norms: Vector, held: Array, needed: float, near: float
) -> tuple[Array, Vector, int]:
    """The columns not yet held that would move if their gradient were `near` times `pull`.

    With them come their urges, which are infinite for those that x uses, and how many of them
    would move already at `needed` times.
    """
    found, urges, count, urgent = np.empty(x.size, np.int64), np.empty(x.size), 0, 0
    weights, stride = terms[0], np.uint64(terms[0].size > 1)
    for j in range(x.size):
        is_far = near * abs(pull[j]) < weights[np.uint64(j) * stride]
        if (is_far and x[j] == 0.0) or held[j] or norms[j] == 0.0:
            continue
        left, right = term_slopes(term_at(terms, j), x[j])
        excess = max(left + near * pull[j], -near * pull[j] - right)
        if excess >= 0.0 or x[j] != 0.0:
            is_used = left == right or x[j] != 0.0
            found[count], urges[count] = j, np.inf if is_used else excess / norms[j]
            count += 1
            urgent += is_used or not left <= -needed * pull[j] <= right
    return found[:count], urges[:count], urgent


@simd_kernel
def _append(
    columns: Array, weights: Vector | None, ridge: float, factor: Array, members: Array, last: int
) -> None:
    """Extend the factor by `members[last]`."""
    j, height, row = members[last], columns.shape[1], factor[last]
    if weights is None:
        for place in range(last + 1):
            row[place] = columns[j, members[place]]
    else:
        scaled = np.empty(height)
        for i in range(height):
            scaled[i] = weights[i] * columns[j, i]
        for place in range(last + 1):
            row[place] = dot_with_row(columns, members[place], scaled, height)
    pivot = diagonal = row[last] + ridge
    for place in range(last):
        row[place] = (row[place] - dot_with_row(factor, place, row, place)) / factor[place, place]
        pivot -= row[place] * row[place]
    row[last] = np.sqrt(max(pivot, _LEAST_PIVOT * diagonal, TINY))


@inlined
def _remove(factor: Array, members: Array, count: int, place: int, turns: Array) -> None:
    """Drop one row of the factor, and restore its shape by Givens rotations."""
    for row in range(place, count - 1):
        members[row] = members[row + 1]
        for k in range(place):
            factor[row, k] = factor[row + 1, k]
        carried = factor[row + 1, place]
        for k in range(place, row):
            entry = factor[row + 1, k + 1]
            factor[row, k] = turns[k, 0] * carried + turns[k, 1] * entry
            carried = turns[k, 0] * entry - turns[k, 1] * carried
        entry = factor[row + 1, row + 1]
        factor[row, row] = length = np.sqrt(carried * carried + entry * entry)
        turns[row, 0], turns[row, 1] = carried / length, entry / length


@kernel
def _minimize_on_face(
    terms: Terms, residual: Vector, x: Vector, factor: Array, members: Array, count: int
) -> tuple[int, int]:
    """Newton steps, each to the first wall, until one is whole. Returns the count and the steps."""
    step, walls, turns, steps = np.empty(count), np.empty(count), np.empty((count, 2)), 0
    while count:
        steps, length = steps + 1, 1.0
        for place in range(count):
            step[place] = -residual[members[place]]
        solve_with_lower(factor, count, step)
        for place in range(count):
            j = members[place]
            l1, _, lower, upper = term_at(terms, j)
            side = x[j] if x[j] != 0.0 else -residual[j]
            wall = upper if step[place] > 0.0 else lower
            if l1 > 0.0 and (side > 0.0) != (step[place] > 0.0):
                wall = min(wall, 0.0) if step[place] > 0.0 else max(wall, 0.0)
            walls[place] = wall
            if step[place] != 0.0:
                length = min(length, (wall - x[j]) / step[place])
        before = count
        for place in range(before - 1, -1, -1):
            j = members[place]
            residual[j] *= 1.0 - length
            if step[place] != 0.0 and (walls[place] - x[j]) / step[place] <= length:
                x[j] = walls[place]
                _remove(factor, members, count, place, turns)
                count -= 1
            else:
                x[j] = clip(x[j] + length * step[place], *term_at(terms, j)[2:])
        if count == before or length == 1.0:
            break
    return count, steps


@kernel
def minimize_on_columns(
    columns: Array,
    norms: Vector,
    weights: Vector | None,
    terms: Terms,
    gradient: Vector,
    x: Vector,
    change: Vector,
    factor: Array,
    members: Array,
    count: int,
    budget: float,
) -> tuple[int, float]:
    """Move x to the minimum, or until `budget` multiply-adds are spent, and set `change` to A s.

    Returns the new count and those multiply-adds. `norms` are the columns' lengths.
    """
    size, height = columns.shape
    origin, slope, residual, urge = x.copy(), gradient.copy(), np.empty(size), np.empty(size)
    scaled, turns, spent = np.empty(height), np.empty((count, 2)), 0.0
    for place in range(count - 1, -1, -1):
        left, right = term_slopes(term_at(terms, members[place]), x[members[place]])
        if left != right:
            _remove(factor, members, count, place, turns)
            count -= 1
    for rounds in range(_MOST_ROUNDS):
        for j in range(size):
            left, right = term_slopes(term_at(terms, j), x[j])
            residual[j] = slope[j] + term_subgradient(term_at(terms, j), x[j], slope[j])
            is_real = abs(residual[j]) > _ROUNDING * abs(slope[j])
            urge[j] = np.inf if left == right else is_real * abs(residual[j]) / norms[j]
        for place in range(count):
            urge[members[place]] = 0.0
        before, room, least = count, _LEAST_FREED + int(_FREED_SHARE * count), 0.0
        while room and count < members.size:
            worst = 0
            for j in range(size):
                worst = j if urge[j] > urge[worst] else worst
            if not urge[worst] > least:
                break
            if urge[worst] < np.inf:
                room, least = room - 1, max(least, _NEAR * urge[worst])
            members[count], urge[worst] = worst, 0.0
            _append(columns, weights, term_at(terms, worst)[1], factor, members, count)
            count, spent = count + 1, spent + count * (height + count / 2) + 4 * size
        if rounds and count == before:
            break
        count, steps = _minimize_on_face(terms, residual, x, factor, members, count)
        spent += 4.0 * steps * count * count + (size + count) * height
        for j in range(size):
            residual[j] = x[j] - origin[j]
        for i in range(height):
            change[i] = 0.0
        add_rows(residual, columns, change)
        if not spent < budget:
            break
        if weights is None:
            for j in range(size):
                slope[j] = gradient[j] + change[j]
        else:
            for i in range(height):
                scaled[i] = weights[i] * change[i]
            for j in range(size):
                slope[j] = gradient[j] + dot_with_row(columns, j, scaled, height)
    return count, spent
