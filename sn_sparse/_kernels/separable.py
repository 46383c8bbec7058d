"""The separable penalty `sum l1 |x| + l2 x^2 / 2` on `lower <= x <= upper`.

Its `terms` are the four vectors (l1, l2, lower, upper), each with one entry per coordinate or a
single entry for all.
"""

import numpy as np

from .jit import Array, Vector, inlined, kernel, simd_kernel

Terms = tuple[Vector, Vector, Vector, Vector]
Term = tuple[float, float, float, float]
FREE, LEAVING = 1, 2


@inlined
def _entry(values: Vector, j: int) -> float:
    return values[0] if values.size == 1 else values[j]


@inlined
def term_at(terms: Terms, j: int) -> Term:
    return _entry(terms[0], j), _entry(terms[1], j), _entry(terms[2], j), _entry(terms[3], j)


@inlined
def clip(x: float, lower: float, upper: float) -> float:
    """Keeps NaN, so that a failure upstream stays visible."""
    x = lower if x < lower else x
    return upper if x > upper else x


@inlined
def term_change(term: Term, old: float, new: float) -> float:
    """The value at `new` less the value at `old`, without cancellation."""
    return term[0] * (abs(new) - abs(old)) + 0.5 * term[1] * (new - old) * (new + old)


@inlined
def term_prox(term: Term, x: float, step: float) -> float:
    l1, l2, lower, upper = term
    shrunk = x - clip(x, -step * l1, step * l1)
    return clip(shrunk * (1.0 / (1.0 + step * l2)), lower, upper)


@inlined
def term_slopes(term: Term, x: float) -> tuple[float, float]:
    """The ends of the subdifferential. They differ where x is held by a kink or a bound."""
    l1, l2, lower, upper = term
    left = l2 * x + (l1 if x > 0.0 else -l1)
    right = l2 * x + (-l1 if x < 0.0 else l1)
    return (-np.inf if x <= lower else left), (np.inf if x >= upper else right)


@inlined
def term_subgradient(term: Term, x: float, gradient: float) -> float:
    left, right = term_slopes(term, x)
    return clip(-gradient, left, right)


@simd_kernel
def separable_value(terms: Terms, x: Vector) -> float:
    total = 0.0
    for j in range(x.size):
        term = term_at(terms, j)
        total += np.inf if x[j] < term[2] or x[j] > term[3] else term_change(term, 0.0, x[j])
    return total


@kernel
def separable_prox(terms: Terms, x: Vector, steps: Vector, out: Vector) -> None:
    for j in range(x.size):
        out[j] = term_prox(term_at(terms, j), x[j], steps[j])


@kernel
def separable_subgradient(terms: Terms, x: Vector, gradient: Vector, out: Vector) -> None:
    for j in range(x.size):
        out[j] = term_subgradient(term_at(terms, j), x[j], gradient[j])


@kernel
def mark_roles(terms: Terms, x: Vector, residual: Vector, roles: Array) -> None:
    """FREE coordinates can move both ways; LEAVING ones are held, but their residual is not 0."""
    for j in range(x.size):
        left, right = term_slopes(term_at(terms, j), x[j])
        roles[j] = FREE if left == right else LEAVING * (residual[j] != 0.0)


@kernel
def separable_gap(terms: Terms, x: Vector, gradient: Vector) -> tuple[float, float]:
    """See `Penalty.fenchel_gap`."""
    weights, shrink, gap = terms[0], 1.0, 0.0
    stride = np.uint64(weights.size > 1)  # for the quick tests, which most coordinates fail
    for j in range(x.size):
        if abs(gradient[j]) * shrink > weights[np.uint64(j) * stride]:
            l1, l2, lower, upper = term_at(terms, j)
            if l2 == 0.0 and np.isinf(lower if gradient[j] > 0.0 else upper):
                shrink = l1 / abs(gradient[j])
    for j in range(x.size):
        dual = -shrink * gradient[j]
        if x[j] != 0.0 or abs(dual) > weights[np.uint64(j) * stride]:
            gap += _term_gap(term_at(terms, j), x[j], dual)
    return shrink, gap


@inlined
def _term_gap(term: Term, x: float, dual: float) -> float:
    l1, l2, lower, upper = term
    excess = dual - clip(dual, -l1, l1)
    best = clip(excess / l2 if excess != 0.0 else 0.0, lower, upper)  # attains the conjugate
    if np.isinf(best) and l2 == 0.0:  # the excess is only the rounding of the shrunk dual
        best = clip(0.0, lower, upper)
    return max(term_change(term, best, x) - dual * (x - best), 0.0)
