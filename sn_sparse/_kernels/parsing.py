"""Parsers for blocks of text that end in a newline and `PADDING`.

They only find the first field that is wrong. Saying why is left to Python.
"""

from typing import Any

from numba import int64, uint64

from .bits import load_word
from .decimals import MINUS, NEWLINE, NINE, PADDING, SPACE, ZERO, read_digits, read_number
from .jit import Array, inlined, kernel

NO_FAULT = -1
_TAB, _RETURN, _HASH, _COLON = b"\t\r#:"
_QID = int.from_bytes(b"qid:", "little")
_PADDING_SIZE = len(PADDING)


@inlined
def _is_blank(byte: int) -> bool:
    return byte == SPACE or (_TAB <= byte <= _RETURN and byte != NEWLINE)


@inlined
def _ends_field(byte: int) -> bool:
    return (byte == SPACE) | (byte == _HASH) | (_TAB <= byte <= _RETURN)


@kernel
def parse_rows(
    text: Array,
    largest_index: int,
    labels: Array,
    row_positions: Array,
    row_starts: Array,
    indices: Array,
    values: Array,
) -> tuple[int, int, bool, bool, int]:
    """Parse LIBSVM rows, given room for one row a line and one entry per four bytes.

    Return the numbers of rows and entries, whether indices rise along every row, whether some
    number is unsettled, and the position of the first bad field.
    """
    position: Any = int64(0)  # for a literal, the number readers would be compiled once more
    rows = entries = index = 0
    previous, fault = -1, NO_FAULT
    labelled, rising, unsettled = False, True, False
    while position < text.size - _PADDING_SIZE:
        byte = text[uint64(position)]
        if byte <= _HASH:
            if byte == _HASH:
                while text[uint64(position)] != NEWLINE:
                    position += 1
                continue
            if _ends_field(byte):
                labelled &= byte != NEWLINE
                position += 1
                continue

        field = position
        if labelled:
            digits, position, _ = read_digits(text, field, uint64(0))
            if position == field or text[uint64(position)] != _COLON:
                if previous < 0 and load_word(text, field) & uint64(0xFFFFFFFF) == _QID:
                    position = first = field + 4 + (text[uint64(field + 4)] == MINUS)
                    while ZERO <= text[uint64(position)] <= NINE:
                        position += 1
                    if position > first and _ends_field(text[uint64(position)]):
                        continue
                fault = field
                break
            if digits > uint64(largest_index):
                fault = field
                break
            index = int64(digits)  # type: ignore[assignment]
            position += 1
            while _is_blank(text[uint64(position)]):  # LIBLINEAR allows these too
                position += 1

        value, end = read_number(text, position)
        if end == position or not _ends_field(text[uint64(end)]):
            fault = field
            break
        position = end + (text[uint64(end)] == SPACE)
        unsettled |= value != value
        if labelled:
            indices[uint64(entries)] = index
            values[uint64(entries)] = value
            entries += 1
            rising &= index > previous
            previous = index
        else:
            labels[uint64(rows)] = value
            row_positions[uint64(rows)] = field
            row_starts[uint64(rows)] = entries
            rows += 1
            labelled, previous = True, -1
    row_starts[uint64(rows)] = entries
    return rows, entries, rising, unsettled, fault


@kernel
def parse_numbers(text: Array, values: Array) -> tuple[int, int]:
    """Parse numbers between white space. Return their count, and where the first bad one is.

    A number for which `values` has no room is a bad one.
    """
    position: Any = int64(0)
    count = 0
    while position < text.size - _PADDING_SIZE:
        byte = text[uint64(position)]
        if byte == _HASH:
            while text[uint64(position)] != NEWLINE:
                position += 1
        elif _ends_field(byte):
            position += 1
        else:
            value, end = read_number(text, position)
            if end == position or not _ends_field(text[uint64(end)]) or count == values.size:
                return count, position
            values[uint64(count)] = value
            count += 1
            position = end
    return count, NO_FAULT
