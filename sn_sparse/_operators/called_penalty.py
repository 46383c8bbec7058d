"""A penalty in the manner of PyProximal: called for its value, and with `prox(x, tau)`."""

from typing import Any

import numpy as np

from .._core.objective import DOUBLE
from .._inputs.shapes import Shape
from .._kernels.jit import Array

# A point that its projection moves by this share of its size is outside by rounding alone.
_ROUNDING = 16 * DOUBLE


class CalledPenalty:
    """An indicator answers whether x is in its set, and may deny it of its own projections."""

    def __init__(self, psi: Any) -> None:
        self._psi = psi
        self._is_indicator = False
        self._projections: set[int] = set()  # their hashes

    def value(self, x: Array) -> Any:
        answer = self._psi(x.copy())
        if np.asarray(answer).dtype != bool:
            return answer
        self._is_indicator = True
        return 0.0 if np.all(answer) or self._is_projection(x) else np.inf

    def prox(self, x: Array, step: Any) -> Any:
        point = self._psi.prox(x, step)
        if self._is_indicator:
            self._projections.add(_hash(point))
        return point

    def _is_projection(self, x: Array) -> bool:
        if _hash(x) in self._projections:
            return True
        nearest = np.reshape(self._psi.prox(x.copy(), 1.0), x.shape)
        return bool(np.abs(nearest - x).max() <= _ROUNDING * np.abs(x).max())


def _hash(x: Any) -> int:
    return hash(np.asarray(x, np.float64).tobytes())


def takes_vectors(psi: Any, shape: Shape) -> bool:
    """PyProximal's own classes reshape vectors themselves, unless built on arrays of this shape."""
    return type(psi).__module__.startswith("pyproximal.") and not any(
        isinstance(held, np.ndarray) and held.shape == shape for held in vars(psi).values()
    )
