"""What the readers of data and of models share about numbers in text."""

import math
import re

import numpy as np

from .._kernels.interpreted import UNSETTLED
from .._kernels.jit import Array, Vector
from .errors import quote

NUMBER = re.compile(rb"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
FIELD = re.compile(rb"[^\s#]*")

# What editors, web pages and `cat` leave in text, and which can mean only one thing.
_LOOKALIKES = dict.fromkeys("\ufeff\u00a0\u2009\u202f\u3000\x1a", b" ") | {"\u2212": b"-"}


def without_lookalikes(text: bytes) -> bytes:
    for character, plain in _LOOKALIKES.items():
        text = text.replace(character.encode(), plain)
    return text


def field_at(text: bytes, position: int) -> bytes:
    """The field that starts at `position`, or as much of it as a message can use."""
    found = FIELD.match(text, position, position + 1000)
    return found[0] if found else b""


def settle(values: Vector, text: bytes) -> int | None:
    """Fill in the numbers that a kernel left unsettled. Return where one overflows, if any does."""
    slots = np.flatnonzero(np.isnan(values))
    positions = values[slots].view(np.int64) - UNSETTLED
    for slot, position in zip(slots.tolist(), positions.tolist(), strict=True):
        number = NUMBER.match(text, position)
        assert number is not None
        values[slot] = value = float(number[0])
        if math.isinf(value):
            return position
    return None


def why_not_a_number(field: bytes, role: str) -> str:
    """The cause for refusing `field` as a label, a value or a weight."""
    subject = f"the {role} {quote(field)}"
    if re.fullmatch(rb"(?i)[+-]?(nan(\(\w*\))?|inf|infinity)", field):
        return f"{subject} is not finite; remove or replace it"
    if NUMBER.fullmatch(field):
        return f"{subject} is too large for a 64-bit float"
    if re.fullmatch(rb"[+-]?[\d.]*,\d[\d,.]*([eE][+-]?\d+)?", field):
        return f"{subject} has a comma; write a decimal point, and no thousands separators"
    if b"\0" in field:
        return f"{subject} holds zero bytes; the file is damaged, or mixes encodings"
    return f"{subject} is not a number"


class GrowingArray:
    """A vector that is appended to, and is resized in place so that it is never held twice."""

    def __init__(self, dtype: np.dtype | type) -> None:
        self._items = np.empty(0, dtype)
        self.size = 0

    def extend(self, items: Array, expected_factor: float = 1.0) -> None:
        """Append `items`. The first to come make room for `expected_factor` times as many."""
        end = self.size + items.size
        if self.size == 0:
            try:
                self._items = np.empty(int(end * expected_factor), self._items.dtype)
            except MemoryError:  # it was only a guess
                self._items = np.empty(end, self._items.dtype)
        elif end > self._items.size:
            self._items.resize(end + end // 8, refcheck=False)
        self._items[self.size : end] = items
        self.size = end

    def finish(self) -> Array:
        self._items.resize(self.size, refcheck=False)
        return self._items
