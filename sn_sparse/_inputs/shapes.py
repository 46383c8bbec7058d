"""Unknowns with several axes, and their flattening in C order."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._kernels.jit import Array
from .checks import real_array

Shape = tuple[int, ...]


def shape_of(values: Any, name: str) -> Shape | None:
    """None for what counts as a vector, which includes a single row or column."""
    shape = real_array(values, name).shape
    return shape if sum(length != 1 for length in shape) > 1 else None


def flattened(values: Any, name: str, shape: Shape | None) -> Array:
    """An array of this shape, or a vector, as a vector of the same type."""
    array = real_array(values, name)
    if shape is None:
        return array
    if shape_of(array, name) not in (None, shape) or array.size != math.prod(shape):
        raise ValueError(f"{name} has shape {array.shape}, but x has shape {shape}")
    return array.reshape(-1)


@dataclass(frozen=True)
class OnVectors:
    """A function of arrays with this shape, as one of vectors. Equal functions stay equal."""

    function: Callable[..., Any]
    shape: Shape | None
    result: str | None = None  # its name, if it is to be flattened

    def __call__(self, *vectors: Array) -> Any:
        answer = self.function(*(v.reshape(self.shape or -1) for v in vectors))
        if self.result is None or answer is None:
            return answer
        return flattened(answer, self.result, self.shape)

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        """Shows `inspect` the function's signature."""
        return self.function
