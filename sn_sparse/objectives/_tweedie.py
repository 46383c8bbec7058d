"""Half the Tweedie deviance under a log link, from Poisson's (power 1) to Gamma's (power 2).

With `a = 2 - power`, `b = power - 1` and `E(x) = exp(x) - 1 - x`, it is
`y^a (E(a e) / a + E(-b e) / b)` at `e = z - log y`: a rising and a falling exponential, neither
of them ever negative. At `y = 0` it is `exp(a z) / a`.
"""

from typing import Any

import numpy as np

from .._kernels.elementary import exp_of_negative
from .._kernels.jit import Array, Vector, fused_inlined, kernel, simd_kernel
from ._loss import CompiledLoss

# Within this distance from 0, E's series is exact to rounding. Beyond, its formula loses few bits.
_SERIES_REACH = 0.25


@fused_inlined
def _exponential(x: float, exponent: float, scale: float) -> tuple[float, float, float]:
    """`scale` times E(x), E'(x) and E''(x), given that the last is `exp(exponent)`."""
    small = exp_of_negative(-abs(exponent))
    whole = small if exponent <= 0 else 1.0 / small if small > 0 else np.inf
    tail = 1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x * (1 / 39916800 + x / 479001600)))
    tail = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * tail)))
    series = x * x * (1 / 2 + x * (1 / 6 + x * tail))
    near = (abs(x) < _SERIES_REACH) & (scale > 0)
    excess = scale * series if near else whole - scale * (1 + x)
    return excess, scale * (x + series) if near else whole - scale, whole


@simd_kernel
def _add_term(
    rate: float, power: float, z: Vector, y: Vector, w: Vector, slopes: Vector, curvatures: Vector
) -> float:
    """Add the term `y^a E(rate e) / |rate|`. y holds `log y` and `y^a` by turns."""
    total, sign, size = 0.0, np.sign(rate), abs(rate)
    for i in range(z.size):
        log, scale, present = y[2 * i], y[2 * i + 1], w[i] > 0
        exponent = rate * z[i] + (2 - power - rate) * log
        value, slope, curvature = _exponential(rate * (z[i] - log), exponent, scale)
        counts = present & ((scale > 0) | (rate > 0))
        total += w[i] * value if counts else 0.0
        slopes[i] += sign * w[i] * slope if counts else 0.0
        curvatures[i] += size * w[i] * curvature if counts else 0.0
    return total / size


@kernel
def _gap(power: float, scales: Vector, curvatures: Vector, shift: Vector) -> float:
    """The two exponentials share each shift as they share the curvature. Each then has the gap of
    a relative entropy, which is bounded as in `_entropy`.
    """
    total = 0.0
    for i in range(shift.size):
        if shift[i] != 0.0:
            step = shift[i] / curvatures[i]
            lost = max((power - 2) * step, (power - 1) * step if scales[i] > 0 else 0.0)
            if not lost <= 1:
                return np.inf
            total += shift[i] * step / (2 - lost)
    return total


class TweedieLoss(CompiledLoss):
    """Its targets have two columns: `log y`, which is 0 for a y of 0, and `y^a`."""

    def __init__(self, power: float) -> None:
        self._power = float(power)

    def _targets(self, y: Vector) -> Array:
        if (least := y.min(initial=1.0)) < 0 or (least == 0 and self._power == 2):
            row = int(np.argmax(y <= 0 if self._power == 2 else y < 0))
            demand = "be positive" if self._power == 2 else "not be negative"
            raise ValueError(f"y must {demand}, but holds {y[row]} in row {row}")
        return np.column_stack([np.log(y + (y == 0)), y ** (2 - self._power)])

    def _fill(self, z: Vector, y: Array, w: Vector, slopes: Vector, curvatures: Vector, /) -> float:
        slopes[:] = curvatures[:] = 0.0
        arrays, power = (z, y.reshape(-1), w, slopes, curvatures), self._power
        return sum(_add_term(rate, power, *arrays) for rate in (2 - power, 1 - power) if rate)

    def _fenchel_gap(self, z: Vector, y: Array, weights: Vector, at: Any, shift: Vector) -> float:
        return _gap(self._power, y[:, 1], at[2], shift)

    def _why_no_minimizer(self, z: Vector, y: Array, weights: Vector) -> str | None:
        if not (((y[:, 1] == 0) & (z < 0)) | (weights == 0)).all():
            return None
        return "every count is zero, so with no penalty the weights grow without limit"
