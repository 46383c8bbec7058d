"""One function that returns both the value and the gradient."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs.checks import real_array
from .._kernels.jit import Array


class Joint:
    """The solver calls it once for each point, and keeps both results with that point.

    For other callers, `value` and `gradient` each leave the other's result for the next call in
    their thread. It is handed over only once, since the function's data may change.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self._thread = function, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Joint, (self._function,)

    def __call__(self, x: Any) -> tuple[Any, Array]:
        pair = self._function(x)
        try:
            value, gradient = pair
        except (TypeError, ValueError):
            raise TypeError(
                f"the function must return the pair (value, gradient), not {pair!r:.60}"
            ) from None
        gradient = real_array(gradient, "the gradient").copy()
        if gradient.size == 1 and not np.isfinite(real_array(value, "the value")).all():
            gradient = np.full(np.shape(x), np.nan)  # outside the domain, None or 0 may stand in
        return value.copy() if isinstance(value, np.ndarray) else value, gradient

    def value(self, x: Any) -> Any:
        return self._part(0, x)

    def gradient(self, x: Any) -> Array:
        return self._part(1, x)

    def _part(self, index: int, x: Any) -> Any:
        left, point, pair = vars(self._thread).pop("spare", (None, None, None))
        if left != index or not np.array_equal(point, x):
            point, pair = np.array(x), self(x)
            self._thread.spare = 1 - index, point, pair
        return pair[index]


def joint_of(oracle: Any) -> Joint | None:
    """The function behind an oracle's value and gradient, if it is one and the same."""
    owner = getattr(oracle.value, "__self__", None)
    return owner if isinstance(owner, Joint) and oracle.gradient == owner.gradient else None
