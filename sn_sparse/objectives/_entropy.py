"""The Fenchel-Young gap that likelihoods share."""

import math

import numpy as np

from .._kernels.jit import Array, Vector, kernel

# A smaller mass may have underflowed. No ratio of two floats has a logarithm beyond the second.
_LEAST_MASS, _LOG_RANGE = 1e-290, 1500.0


def relative_entropy(masses: Array, shift: Array, margins: Array) -> float:
    """A close upper bound on `sum(q log(q / p) - q + p)`, for masses p and `q = p + shift`."""
    depth = _LOG_RANGE + margins.max(initial=0.0) - margins.min(initial=0.0)
    return _bound(masses.reshape(-1), shift.reshape(-1), depth)


@kernel
def _bound(masses: Vector, shift: Vector, depth: float) -> float:
    total = 0.0
    for i in range(masses.size):
        mass, change = masses[i], shift[i]
        if not change >= -mass:
            return np.inf
        if change > mass:
            log_ratio = math.log1p(change / mass) if mass > _LEAST_MASS else depth
            total += (mass + change) * min(log_ratio, depth) - change
        elif change != 0.0:  # the logarithm's form would cancel
            total += change * (change / (2 * mass + min(change, 0.0)))
    return total
