"""What runs under NUMBA_DISABLE_JIT=1 in place of the functions with the same names.

Those are machine instructions, or count on how Numba widens and wraps integers.
"""

import math
import re
from typing import Any

import numpy as np

#: A NaN, whose low bits say where a number starts that the parser leaves to its caller.
UNSETTLED = 0x7FF8 << 48
#: A tile of a matrix product: its rows are cache lines, and fill 12 of AVX2's 16 registers.
TILE_ROWS, TILE_BYTES = 6, 64
_DIGITS = re.compile(rb"\d*")
_NUMBER = re.compile(rb"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


def load_word(text: Any, position: int) -> Any:
    return np.uint64(int.from_bytes(text[position : position + 8].tobytes(), "little"))


def read_digits(text: Any, position: int, total: Any) -> tuple[Any, int, int]:
    found: Any = _DIGITS.match(text, position)
    digits = (b"%d" % total + bytes(found[0])).lstrip(b"0")
    return np.uint64(int(digits[:19] or 0)), found.end(), len(digits[19:])


def read_number(text: Any, start: int) -> tuple[float, int]:
    if (found := _NUMBER.match(text, start)) is None:
        return 0.0, start
    value = float(bytes(found[0]))
    unsettled = float_from_bits(UNSETTLED + int(start))
    return unsettled if math.isinf(value) else value, found.end()


def format_table(bits: Any, columns: int, text: Any) -> int:
    table = (b"%.17g " * columns + b"\n") * (bits.size // columns) % tuple(bits.view(np.float64))
    text[: len(table)] = np.frombuffer(table, np.uint8)
    return len(table)


def float_from_bits(bits: int) -> Any:
    return np.uint64(bits).view(np.float64)


def stack_indices(length: int) -> Any:
    return np.empty(length, np.uint64)


def _prefetch(array: Any, index: Any) -> None:
    pass


def add_runs(length: Any, scales: Any, source: Any, firsts: Any, out: Any, at: Any) -> None:
    source, out = source.reshape(-1), out.reshape(-1)
    for scale, first in zip(scales, firsts, strict=True):
        out[int(at) :][: int(length)] += scale * source[int(first) :][: int(length)]


def _add_tile(a: Any, first: int, strides: Any, b: Any, depth: int, out: Any, corner: Any) -> None:
    places = first + strides[0] * np.arange(TILE_ROWS)[:, None] + strides[1] * np.arange(depth)
    lanes = slice(corner[1], corner[1] + TILE_BYTES // b.itemsize)
    out[corner[0] :][:TILE_ROWS, lanes] += a.reshape(-1)[places] @ b[:depth, lanes]
