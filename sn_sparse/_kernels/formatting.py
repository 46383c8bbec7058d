"""Doubles to text, byte for byte as C's `%.17g` writes them."""

from numba import int64, uint64

from .bits import leading_zeros
from .decimals import LETTER_E, MINUS, NEWLINE, PLUS, POINT, SPACE, ZERO, times_power_of_ten
from .jit import Array, inlined, kernel

WIDEST = len("-1.2345678901234567e-308 \n")


@inlined
def _seventeen_digits(magnitude: int) -> tuple[int, int]:
    """From the bits of a positive double: its digits, and the power of ten of the first."""
    field = magnitude >> 52
    word = uint64((magnitude & (1 << 52) - 1) | (field > 0) << 52)
    shift = int64(leading_zeros(word))
    scale = max(field, 1) - 1075 - shift
    power = (scale + 63) * 78913 >> 18  # floor(log10(2**n)), which may be one too few
    while True:
        high, low, exponent = times_power_of_ten(word << shift, 16 - power)
        spare = -exponent - scale
        digits = int64(high >> spare)
        past_half = (int64(high) & ((1 << spare) - 1)) - (1 << (spare - 1))
        digits += past_half + ((int64(low) != 0) | (digits & 1)) > 0  # ties go to even
        if digits < 10**17:
            return digits, power
        power += 1


@inlined
def _write_positive(text: Array, start: int, magnitude: int) -> int:
    digits, power = _seventeen_digits(magnitude)
    fixed = -4 <= power < 17
    zeros = max(-power, 0) if fixed else 0
    point = start + 1 + (max(power, 0) if fixed else 0)
    # Digits go one place to the right, then those before the point move back.
    for place in range(start + 1, start + 5):
        text[uint64(place)] = ZERO
    first = start + 1 + zeros
    upper, lower = uint64(digits) // uint64(10**8), uint64(digits) % uint64(10**8)
    for place in range(8):
        text[uint64(first + 16 - place)] = ZERO + lower % uint64(10)
        text[uint64(first + 8 - place)] = ZERO + upper % uint64(10)
        upper, lower = upper // uint64(10), lower // uint64(10)
    text[uint64(first)] = ZERO + upper
    for place in range(start, point):
        text[uint64(place)] = text[uint64(place + 1)]
    text[uint64(point)] = POINT
    end = first + 17
    while text[uint64(end - 1)] == ZERO:
        end -= 1
    if end == point + 1:
        end = point
    if fixed:
        return end
    text[uint64(end)] = LETTER_E
    text[uint64(end + 1)] = MINUS if power < 0 else PLUS
    power = abs(power)
    text[uint64(end + 2)] = ZERO + power // 100
    end += 4 + (power >= 100)
    text[uint64(end - 2)] = ZERO + power // 10 % 10
    text[uint64(end - 1)] = ZERO + power % 10
    return end


@kernel
def format_table(bits: Array, columns: int, text: Array) -> int:
    """Write finite doubles, viewed as int64, with a space after each and `columns` to a line.

    `text` needs `WIDEST` bytes a number. Return the length used.
    """
    end = column = 0
    for k in range(bits.size):
        word = bits[uint64(k)]
        text[uint64(end)] = MINUS
        end += word < 0
        magnitude = word & 0x7FFFFFFFFFFFFFFF
        if magnitude == 0:
            text[uint64(end)] = ZERO
            end += 1
        else:
            end = _write_positive(text, end, magnitude)
        text[uint64(end)] = SPACE
        end += 1
        column += 1
        if column == columns:
            text[uint64(end)] = NEWLINE
            end, column = end + 1, 0
    return end
