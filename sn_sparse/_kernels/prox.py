"""Proximal maps of the built-in penalties, with a step of its own for each coordinate.

A `Recipe` describes any of them in one Numba type, so a loop that calls `apply_prox` compiles once.
"""

import numpy as np

from .jit import Array, Vector, inlined, kernel
from .separable import Terms, separable_prox

SEPARABLE, GROUPS, SIMPLEX, BALL = range(4)

# The kind; its terms, or else its weights or size in terms[0]; the groups' starts and members.
Recipe = tuple[int, Terms, Array, Array]
NO_GROUPS = (np.zeros(1, np.int64), np.zeros(0, np.int64))
_NO_TERMS = (np.zeros(1), np.zeros(1), np.full(1, -np.inf), np.full(1, np.inf))
NO_PENALTY: Recipe = (SEPARABLE, _NO_TERMS, *NO_GROUPS)


def make_recipe(kind: int, size: float | Vector, *groups: Array) -> Recipe:
    """The recipe of a penalty that is not separable."""
    sizes = np.array(size, dtype=np.float64, ndmin=1)
    starts, members = groups or NO_GROUPS
    return kind, (sizes, sizes, sizes, sizes), starts, members


@inlined
def secular_root(tops: Vector, bottoms: Vector, count: int) -> float:
    """The least t >= 0 with `|tops / (bottoms + t)| <= 1`, over the first `count` entries.

    The reciprocal of that norm is concave, so Newton's method climbs to the root from below.
    """
    t = 0.0
    for j in range(count):
        t = max(t, abs(tops[j]) - bottoms[j])
    while True:
        squares = slope = 0.0
        for j in range(count):
            square = (tops[j] / (bottoms[j] + t)) ** 2
            squares += square
            slope += square / (bottoms[j] + t)
        advanced = t + (np.sqrt(squares) - 1.0) * squares / slope
        if not advanced > t:
            return t
        t = advanced


@kernel
def group_prox(
    weights: Vector, starts: Array, members: Array, x: Vector, steps: Vector, out: Vector
) -> None:
    tops, bottoms = np.empty(members.size), np.empty(members.size)
    for j in range(x.size):
        out[j] = x[j]
    for group in range(weights.size):
        if weights[group] == 0.0:
            continue
        own = members[starts[group] : starts[group + 1]]
        for k in range(own.size):
            tops[k], bottoms[k] = x[own[k]], weights[group] * steps[own[k]]
        norm = secular_root(tops, bottoms, own.size)
        for k in range(own.size):
            out[own[k]] = tops[k] * (norm / (bottoms[k] + norm)) + 0.0  # no negative zeros


@kernel
def group_subgradient(
    weights: Vector,
    starts: Array,
    members: Array,
    x: Vector,
    gradient: Vector,
    scaling: Vector,
    out: Vector,
) -> None:
    """See `Penalty.subgradient`. Coordinates without a weight are left as they are in `out`."""
    tops, bottoms = np.empty(members.size), np.empty(members.size)
    for group in range(weights.size):
        if weights[group] == 0.0:
            continue
        own = members[starts[group] : starts[group + 1]]
        squares = 0.0
        for k in range(own.size):
            squares += x[own[k]] ** 2
            bottoms[k] = 1.0 / scaling[own[k]]
            tops[k] = gradient[own[k]] / weights[group] * bottoms[k]
        if squares > 0.0:
            for j in own:
                out[j] = x[j] / np.sqrt(squares) * weights[group]
        else:  # project -gradient on the ball whose radius is the weight
            multiplier = secular_root(tops, bottoms, own.size)
            for j in own:
                out[j] = -gradient[j] / (1.0 + multiplier * scaling[j])


@kernel
def ball_prox(radius: float, x: Vector, steps: Vector, out: Vector) -> None:
    bottoms = np.empty(x.size)
    for j in range(x.size):
        bottoms[j] = 1.0 / steps[j]
        out[j] = x[j] / radius * bottoms[j]
    multiplier = secular_root(out, bottoms, x.size)
    for j in range(x.size):
        out[j] = x[j] / (1.0 + multiplier * steps[j])


@kernel
def simplex_prox(total: float, x: Vector, steps: Vector, out: Vector) -> None:
    """Michelot's method: raise a level until the parts above it sum to `total`."""
    highest = -np.inf
    for j in range(x.size):
        highest = max(highest, x[j] / steps[j])
    for j in range(x.size):
        out[j] = x[j] / steps[j] - highest  # from the top, or a large x would swamp `total`
    level = -np.inf
    while True:
        mass = width = 0.0
        for j in range(x.size):
            if out[j] > level:
                mass += steps[j] * out[j]
                width += steps[j]
        raised = (mass - total) / width
        if not raised > level:
            break
        level = raised
    mass = 0.0
    for j in range(x.size):
        out[j] = steps[j] * max(out[j] - level, 0.0)
        mass += out[j]
    for j in range(x.size):
        out[j] = out[j] / mass * total


@kernel
def apply_prox(recipe: Recipe, x: Vector, steps: Vector, out: Vector) -> None:
    kind, terms, starts, members = recipe
    if kind == SEPARABLE:
        separable_prox(terms, x, steps, out)
    elif kind == GROUPS:
        group_prox(terms[0], starts, members, x, steps, out)
    elif kind == SIMPLEX:
        simplex_prox(terms[0][0], x, steps, out)
    else:
        ball_prox(terms[0][0], x, steps, out)
