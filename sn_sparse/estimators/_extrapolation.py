"""Guessing the next solution along a regularization path."""

import math

import numpy as np

from .._kernels.jit import Array

_MOST_POINTS = 6


def extrapolate(solutions: dict[float, Array], C: float, *, kinked: bool) -> Array | None:
    """Newton's polynomial in log C through the latest solutions, while its terms shrink.

    A `kinked` path is smooth only between changes of sign: zeros stay, and no sign changes.
    """
    known = list(solutions)[::-1][: 2 if kinked else _MOST_POINTS]
    if not known or math.inf == C:
        return solutions[known[0]] if known else None
    nodes, differences = np.log(known), [solutions[earlier] for earlier in known]
    latest = guess = differences[0]
    factor, limit = 1.0, math.inf
    for order in range(1, len(known)):
        spans = nodes[:-order] - nodes[order:]
        if not spans.all():
            break
        differences = [(differences[i] - differences[i + 1]) / s for i, s in enumerate(spans)]
        factor *= math.log(C) - nodes[order - 1]
        term = factor * differences[0]
        size = float(np.abs(term).sum())
        if not size < limit:
            break
        guess, limit = guess + term, size
    return np.where(guess * latest > 0, guess, 0.0) if kinked else guess
