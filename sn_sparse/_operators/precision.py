"""Whether an oracle computes in single or in double precision."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.objective import DOUBLE
from .._kernels.jit import Vector

SINGLE = float(np.finfo(np.float32).eps)
# The 29 bits that only a double has, and the 12 before them, which a round number leaves empty.
_DOUBLE_BITS, _LATE_BITS = np.uint64(2**29 - 1), np.uint64(2**41 - 1)
# So many results with exactly a single's digits are no accident.
_ENOUGH_RESULTS = 3
_MOST_MEASUREMENTS = 3
# A jump is at least this share of the change across it, and this many times what noise explains.
_JUMP_SHARE, _MARGIN = 0.1, 1e3


class Precision:
    """Follows the results of one oracle: their type, their digits, and if need be their noise."""

    def __init__(self) -> None:
        self.epsilon = DOUBLE
        self._short_results, self._has_long_results = 0, False
        self._measurements_left = _MOST_MEASUREMENTS

    def note_type(self, result: Any) -> None:
        if str(getattr(result, "dtype", "")).endswith(("float32", "float16")):
            self.epsilon = SINGLE

    def note_digits(self, x: Vector, result: Vector) -> None:
        """Results that were converted to doubles still end after a single's digits."""
        if self._has_long_results or self.epsilon == SINGLE:
            return
        bits = result.view(np.uint64)
        self._has_long_results = bool((bits & _DOUBLE_BITS).any())
        # Cancellation shortens doubles too, but seldom from a long x and to this very length.
        if not self._has_long_results and (x.view(np.uint64) & _DOUBLE_BITS).any():
            self._short_results += bool((bits & _LATE_BITS).any())
        if self._short_results >= _ENOUGH_RESULTS:
            self.epsilon = SINGLE

    def measure(self, gradient: Callable[[Vector], Vector], x: Vector) -> None:
        """An oracle that rounds x to single precision jumps halfway between two such numbers."""
        if self.epsilon == SINGLE or not self._measurements_left or not x.any():
            return
        self._measurements_left -= 1
        rounded = x.astype(np.float32)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], x.size)
        spacing = signs * np.spacing(rounded) * (rounded != 0)
        first, before, after = (gradient(rounded + share * spacing) for share in (0, 0.2, 0.8))
        jump = np.abs(after - before - 3 * (before - first)).max()
        resolved = _MARGIN * DOUBLE * np.abs(first).max()
        if not jump > max(_JUMP_SHARE * np.abs(after - before).max(), resolved):
            if np.abs(after - before).max() > resolved:
                self._measurements_left = 0
            return
        # A kink bends the gradient for good, while a jump leaves its slope as it was.
        last = gradient(rounded + spacing.astype(np.float64))
        if np.abs(last - after - (before - first)).max() <= jump / _MARGIN:
            self.epsilon = SINGLE
