"""Decimal text to correctly rounded doubles.

Short numbers take one exact multiplication or division (Clinger). The others are multiplied by a
128-bit power of ten (Eisel and Lemire). The few that this cannot settle are left to the caller.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from .bits import float_from_bits, leading_zeros, load_word, trailing_zeros, wide_product
from .interpreted import UNSETTLED
from .jit import Array, inlined

PADDING = bytes(8)  # must follow the text, which is read a word at a time
LOWEST_POWER = -342

NEWLINE, SPACE, PLUS, MINUS, POINT, ZERO, NINE, LETTER_E = b"\n +-.09e"


def _powers_of_ten() -> tuple[Array, Array, Array]:
    """10**q as `(high + low / 2**64) * 2**(exponent - 63)`, rounded down, with high >= 2**63."""
    rows = []
    for q in range(LOWEST_POWER, 1 - LOWEST_POWER):
        scaled = 10**q << 1280 if q >= 0 else (1 << 1280) // 10**-q
        length = scaled.bit_length()
        rows.append((*divmod(scaled >> (length - 128), 1 << 64), length - 1281))
    high, low, exponent = zip(*rows, strict=True)
    return np.array(high, np.uint64), np.array(low, np.uint64), np.array(exponent, np.int64)


_HIGH, _LOW, _EXPONENT = _powers_of_ten()
_INTEGER_TENS = np.array([10**k for k in range(20)], np.uint64)
_SIGNS = np.array([1.0, -1.0])  # a branch on the sign would often be mispredicted
_EXACT_TENS = np.array([float(10**k) for k in range(23)])


@inlined
def times_power_of_ten(word: int, power: int) -> tuple[int, int, int]:
    """Return (high, low, e) with `word * 10**power = (high + low / 2**64) * 2**e`.

    `low` is short of the truth by less than 2.
    """
    row = uint64(power - LOWEST_POWER)
    high, low = wide_product(word, _HIGH[row])
    carried = wide_product(word, _LOW[row])[0]
    low += carried
    return high + uint64(low < carried), low, _EXPONENT[row] + 1


@inlined
def read_digits(text: Array, position: int, total: Any) -> tuple[Any, int, int]:
    """Append a run of digits to `total`. Return it, the end, and how many digits did not fit."""
    count = 8
    while count == 8:
        digits = load_word(text, position) ^ uint64(0x3030303030303030)
        others = ((digits + uint64(0x7676767676767676)) | digits) & uint64(0x8080808080808080)
        count = int64(trailing_zeros(others)) >> 3
        if total >= _INTEGER_TENS[uint64(19 - count)]:
            dropped = 0
            while ZERO <= text[uint64(position)] <= NINE:
                if total < uint64(10**18):
                    total = total * uint64(10) + uint64(text[uint64(position)] - ZERO)
                else:
                    dropped += 1
                position += 1
            return total, position, dropped
        # Two shifts, as one by 64 is undefined. Then digits merge into pairs, fours and eights.
        digits = digits << (32 - 4 * count) << (32 - 4 * count)
        digits = (digits * uint64(10 << 8 | 1) >> 8) & uint64(0x00FF00FF00FF00FF)
        digits = (digits * uint64(100 << 16 | 1) >> 16) & uint64(0x0000FFFF0000FFFF)
        total = total * _INTEGER_TENS[uint64(count)] + (digits * uint64(10000 << 32 | 1) >> 32)
        position += count
    return total, position, 0


@inlined
def _nearest_bits(digits: int, power: int, truncated: bool) -> int:
    """The bits of the double nearest to `digits * 10**power`; 0 if unsure, subnormal or huge."""
    if abs(power) > -LOWEST_POWER:
        return 0
    shift = int64(leading_zeros(digits))
    high, low, exponent = times_power_of_ten(digits << shift, power)
    spare = 10 + int64(high >> 63)
    past_half = (int64(high) & ((1 << spare) - 1)) - (1 << (spare - 1))
    if truncated:  # the lost digits add less than 2**64 / 10**18 to `high`
        unsure = -21 <= past_half <= 0
    else:
        unsure = (past_half == 0 and int64(low) == 0) or (past_half == -1 and int64(low) >> 1 == -1)
    field = exponent - shift + spare + 1074
    if unsure or not 0 <= field < 2045:
        return 0
    return (field << 52) + int64(high >> spare) + (past_half >= 0)


@inlined
def read_number(text: Array, start: int) -> tuple[float, int]:
    """Return the number at `start` and its end. The end is `start` where there is no number.

    A number that needs exact arithmetic comes back as the NaN `UNSETTLED + start`.
    """
    sign = text[uint64(start)]
    first = start + ((sign == MINUS) | (sign == PLUS))
    digits, position, dropped = uint64(text[uint64(first)] - ZERO), first + 1, 0
    if digits > uint64(9) or uint64(text[uint64(position)] - ZERO) <= uint64(9):
        digits, position, dropped = read_digits(text, first, uint64(0))
    count, power = position - first, dropped
    if text[uint64(position)] == POINT:
        first = position + 1
        digits, position, lost = read_digits(text, first, digits)
        count += position - first
        power += lost - (position - first)
        dropped += lost
    if count == 0:
        return 0.0, start
    if text[uint64(position)] | 32 == LETTER_E:
        mark = text[uint64(position + 1)]
        position = first = position + 1 + ((mark == MINUS) | (mark == PLUS))
        exponent = 0
        while ZERO <= text[uint64(position)] <= NINE:
            exponent = min(10 * exponent + text[uint64(position)] - ZERO, 1 << 40)
            position += 1
        if position == first:
            return 0.0, start
        power += -exponent if mark == MINUS else exponent

    if digits <= uint64(1 << 53) and -22 <= power <= 0:
        value = int64(digits) / _EXACT_TENS[uint64(-power)]
    elif digits == uint64(0):
        value = 0.0
    else:
        bits = _nearest_bits(digits, power, dropped > 0)
        if bits == 0:
            return float_from_bits(UNSETTLED + start), position
        value = float_from_bits(bits)
    return value * _SIGNS[uint64(sign == MINUS)], position
