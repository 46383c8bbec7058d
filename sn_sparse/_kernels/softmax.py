"""The softmax loss of rows of margins, in C-ordered matrices with a column for each class."""

import math

from .elementary import exp_of_negative
from .jit import Array, Vector, simd_kernel

# However they are rounded, at most one probability in a row is above this.
_LIKELY = 0.75


@simd_kernel
def _odds(z: Array, out: Array) -> None:
    """Against each row's most probable class. z becomes their logarithms."""
    height, count = z.shape
    for i in range(height):
        top = z[i, 0]
        for c in range(count):
            top = z[i, c] if z[i, c] > top else top
        for c in range(count):
            z[i, c] -= top
    logs, odds = z.reshape(-1), out.reshape(-1)
    for k in range(odds.size):
        odds[k] = exp_of_negative(logs[k])


@simd_kernel
def probabilities(z: Array, p: Array) -> None:
    """Write them to p. z is overwritten."""
    _odds(z, p)
    for i in range(len(p)):
        total = 0.0
        for c in range(p.shape[1]):
            total += p[i, c]
        for c in range(p.shape[1]):
            p[i, c] *= 1.0 / total


@simd_kernel
def to_slopes(labels: Array, weights: Vector, p: Array) -> None:
    """Turn probabilities into the slopes of the weighted cross-entropy."""
    for i in range(len(p)):
        # Summing the other classes apart keeps the digits of a loss that is nearly zero.
        label, others = labels[i], 0.0
        for c in range(p.shape[1]):
            p[i, c] *= weights[i]
            others += 0.0 if c == label else p[i, c]
        p[i, label] = -others


@simd_kernel
def along(
    labels: Array, weights: Vector, z: Array, change: Array, odds: Array
) -> tuple[float, float, float]:
    """The weighted cross-entropy, and its two derivatives along a change of the margins z.

    z and `odds` are overwritten.
    """
    _odds(z, odds)
    loss = slope = curvature = 0.0
    for i in range(len(z)):
        label, others, mean, spread = labels[i], 0.0, 0.0, 0.0
        own, own_change = odds[i, label], change[i, label]
        for c in range(z.shape[1]):
            others += 0.0 if c == label else odds[i, c]
            mean += odds[i, c] * (change[i, c] - own_change)
        scale = 1.0 / (own + others)
        mean *= scale
        centre = own_change + mean
        for c in range(z.shape[1]):
            spread += odds[i, c] * (change[i, c] - centre) ** 2
        log_total = math.log1p(others) if own == 1 else math.log(own + others)
        loss += weights[i] * (log_total - z[i, label])
        slope += weights[i] * mean
        curvature += weights[i] * scale * spread
    return loss, slope, curvature


@simd_kernel
def limit_fall(before: Array, share: float, p: Array) -> None:
    """Raise the probabilities p to a share of those before, and normalize them again."""
    for i in range(len(p)):
        total = 0.0
        for c in range(p.shape[1]):
            p[i, c] = max(p[i, c], share * before[i, c])
            total += p[i, c]
        for c in range(p.shape[1]):
            p[i, c] *= 1.0 / total


@simd_kernel
def traces(weights: Vector, p: Array, out: Vector) -> None:
    """Of each row's `weight (diag(p_i) - p_i p_i^T)`, as a sum with no differences in it."""
    for i in range(len(p)):
        earlier = pairs = 0.0
        for c in range(p.shape[1]):
            pairs += earlier * p[i, c]
            earlier += p[i, c]
        out[i] = 2 * weights[i] * pairs


@simd_kernel
def slope_changes(weights: Vector, p: Array, change: Vector, out: Array) -> None:
    """To first order, where the margins of every row change alike."""
    for i in range(len(p)):
        mean = rest = 0.0
        for c in range(change.size):
            mean += p[i, c] * change[c]
        for c in range(change.size):  # the mean's rounding would swamp a small change
            out[i, c] = change[c] - mean
            rest += p[i, c] * out[i, c]
        for c in range(change.size):
            out[i, c] = weights[i] * p[i, c] * (out[i, c] - rest)


@simd_kernel
def misfits(labels: Array, weights: Vector, p: Array, out: Vector) -> None:
    """The weighted probability of the classes other than each row's own."""
    for i in range(len(p)):
        label, others = labels[i], 0.0
        for c in range(p.shape[1]):
            others += 0.0 if c == label else p[i, c]
        out[i] = weights[i] * others


@simd_kernel
def curvatures(weights: Vector, p: Array, out: Array) -> None:
    """`weight p (1 - p)`. The other classes stand for a 1 - p that has lost its digits."""
    for i in range(len(p)):
        others = 0.0
        for c in range(p.shape[1]):
            others += 0.0 if p[i, c] > _LIKELY else p[i, c]
        for c in range(p.shape[1]):
            out[i, c] = weights[i] * p[i, c] * (others if p[i, c] > _LIKELY else 1.0 - p[i, c])
