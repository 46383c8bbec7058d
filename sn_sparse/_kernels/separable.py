"""The separable penalty `sum l1 |x| + l2 x^2 / 2` on `lower <= x <= upper`.

Its `terms` are the four vectors (l1, l2, lower, upper), each with one entry per coordinate or a
single entry for all.
"""

import numpy as np

from .jit import Array, Vector, kernel

Terms = tuple[Vector, Vector, Vector, Vector]
Term = tuple[float, float, float, float]


@kernel
def term_at(terms: Terms, j: int) -> Term:
    l1, l2, lower, upper = terms
    return (
        l1[np.uint64(min(j, l1.size - 1))],
        l2[np.uint64(min(j, l2.size - 1))],
        lower[np.uint64(min(j, lower.size - 1))],
        upper[np.uint64(min(j, upper.size - 1))],
    )


@kernel
def clip(x: float, lower: float, upper: float) -> float:
    """Keeps NaN, so that a failure upstream stays visible."""
    x = lower if x < lower else x
    return upper if x > upper else x


@kernel
def term_change(term: Term, old: float, new: float) -> float:
    """The value at `new` less the value at `old`, without cancellation."""
    return term[0] * (abs(new) - abs(old)) + 0.5 * term[1] * (new - old) * (new + old)


@kernel
def term_prox(term: Term, x: float, step: float) -> float:
    l1, l2, lower, upper = term
    shrunk = x - clip(x, -step * l1, step * l1)
    return clip(shrunk / (1.0 + step * l2), lower, upper)


@kernel
def term_slopes(term: Term, x: float) -> tuple[float, float]:
    """The ends of the subdifferential. They differ where x is held by a kink or a bound."""
    l1, l2, lower, upper = term
    left = l2 * x + (l1 if x > 0.0 else -l1)
    right = l2 * x + (-l1 if x < 0.0 else l1)
    return (-np.inf if x <= lower else left), (np.inf if x >= upper else right)


@kernel
def term_subgradient(term: Term, x: float, gradient: float) -> float:
    left, right = term_slopes(term, x)
    return clip(-gradient, left, right)


@kernel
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
def classify(terms: Terms, x: Vector, residual: Vector) -> tuple[Array, Array]:
    """The coordinates that are free to move both ways, and the held ones that want to leave."""
    free, leaving = np.empty(x.size, np.int64), np.empty(x.size, np.int64)
    free_count = leaving_count = 0
    for j in range(x.size):
        left, right = term_slopes(term_at(terms, j), x[j])
        if left == right:
            free[free_count] = j
            free_count += 1
        elif residual[j] != 0.0:
            leaving[leaving_count] = j
            leaving_count += 1
    return free[:free_count], leaving[:leaving_count]


@kernel
def separable_gap(terms: Terms, x: Vector, gradient: Vector) -> tuple[float, float]:
    """See `Penalty.fenchel_gap`."""
    shrink = 1.0
    for j in range(x.size):
        l1, l2, lower, upper = term_at(terms, j)
        pull = abs(gradient[j])
        if pull * shrink > l1 and l2 == 0.0 and np.isinf(lower if gradient[j] > 0.0 else upper):
            shrink = l1 / pull
    gap = 0.0
    for j in range(x.size):
        term = term_at(terms, j)
        l1, l2, lower, upper = term
        dual = -shrink * gradient[j]
        excess = dual - clip(dual, -l1, l1)
        best = clip(excess / l2 if excess != 0.0 else 0.0, lower, upper)  # attains the conjugate
        if np.isinf(best) and l2 == 0.0:  # the excess is only the rounding of `shrink`
            best = clip(0.0, lower, upper)
        gap += max(term_change(term, best, x[j]) - dual * (x[j] - best), 0.0)
    return shrink, gap
