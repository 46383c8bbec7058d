"""exp and log1p without branches or library calls, so that loops over them vectorize.

Both are accurate to a few units in the last place, and several times as fast as libm's.
"""

import numpy as np

from .bits import float_from_bits
from .jit import fused_inlined

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238  # has trailing zeros, so that its multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_UNDERFLOW = -708.0
_NEGLIGIBLE = 1e-9  # its square adds nothing to 1, and its powers would be slow subnormals


@fused_inlined
def exp_of_negative(x: float) -> float:
    """exp(x) for x <= 0, flushed to zero where it would be subnormal."""
    clipped = x if x > _UNDERFLOW else _UNDERFLOW
    power = np.floor(clipped * _LOG2_E + 0.5)
    r = (clipped - power * _LN2_HIGH) - power * _LN2_LOW
    s = r * r
    even = 1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600)))
    odd = 1 / 5040 + s * (1 / 362880 + s * (1 / 39916800 + s * (1 / 6227020800)))
    even = 1 / 2 + s * (1 / 24 + s * even)
    odd = 1 / 6 + s * (1 / 120 + s * odd)
    scale = float_from_bits(np.uint64((np.int64(np.int32(power)) + 1023) << 52))
    return (1.0 + (r + s * (even + r * odd))) * scale if x > _UNDERFLOW else 0.0


@fused_inlined
def log1p_of_fraction(x: float) -> float:
    """log(1 + x) for x in [0, 1], by the series of 2 artanh(x / (2 + x))."""
    u = x / (2.0 + x)
    s = u * u if u > _NEGLIGIBLE else 0.0
    q = s * s
    even = 1 / 17 + q * (1 / 21 + q * (1 / 25 + q * (1 / 29)))
    odd = 1 / 19 + q * (1 / 23 + q * (1 / 27 + q * (1 / 31)))
    even = 1.0 + q * (1 / 5 + q * (1 / 9 + q * (1 / 13 + q * even)))
    odd = 1 / 3 + q * (1 / 7 + q * (1 / 11 + q * (1 / 15 + q * odd)))
    return 2.0 * u * (even + s * odd)
