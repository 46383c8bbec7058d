"""The Fenchel-Young gap that piecewise quadratic losses share."""

from .._kernels.jit import Vector, kernel


@kernel
def quadratic_gap(errors: Vector, curvatures: Vector, slopes: Vector, shift: Vector) -> float:
    """For the conjugate `u y + u^2 / (2 curvature)` and `errors = z - y`, inside its domain."""
    total = 0.0
    for i in range(shift.size):
        if shift[i] != 0.0:
            beyond = slopes[i] / curvatures[i] - errors[i]
            total += shift[i] * (beyond + shift[i] / (2 * curvatures[i]))
    return total
