"""What the built-in penalties share: a compiled prox, and checks of their arguments."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.jit import Vector
from .._kernels.prox import Recipe, apply_prox
from ._composite import Addable


class CompiledPenalty(Addable):
    """A penalty whose prox is a kernel, and takes a step of its own for each coordinate."""

    recipe: Recipe

    def prox(self, x: ArrayLike, step: float | Vector) -> Vector:
        point, shape = self._vector(x), np.shape(x)
        steps = self._like(point, np.ravel(step) if np.shape(step) == shape != () else step, "step")
        if not np.all((steps > 0) & (steps < np.inf)):
            raise ValueError("step must be positive and finite")
        out = np.empty_like(point)
        apply_prox(self.recipe, point, steps, out)
        return out.reshape(shape)

    def _vector(self, x: ArrayLike) -> Vector:
        """x as kernels need it: they check no bounds."""
        point = np.require(x, np.float64, ["C", "W", "E"]).reshape(-1)
        self.check_dimension(point.size)
        return point

    @staticmethod
    def _like(x: Vector, values: ArrayLike, name: str) -> Vector:
        array = np.require(values, np.float64, ["C", "W", "E"])
        if array.ndim and array.shape != x.shape:
            raise ValueError(f"{name} has shape {array.shape}, but x has shape {x.shape}")
        return array if array.ndim else np.full(x.shape, array)


def numbers(values: ArrayLike, name: str) -> Vector:
    """A private copy of a number or a vector."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be a real number or an array of them, not {values!r}")
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a vector, not of shape {array.shape}")
    if np.isnan(array).any():
        raise ValueError(f"{name} contains NaN")
    return array.astype(np.float64, order="C")


def weights(values: ArrayLike, name: str) -> Vector:
    array = numbers(values, name)
    if np.any((array < 0) | np.isinf(array)):
        raise ValueError(f"{name} must be finite and not negative")
    return array


def positive_number(value: float, name: str) -> float:
    array = numbers(value, name)
    if array.ndim or not 0 < array < np.inf:
        raise ValueError(f"{name} must be one positive, finite number, not {value!r}")
    return float(array)


def rounding(x: Vector) -> float:
    """A bound on the relative error of a sum over x: constraints on sums hold to within it."""
    return 2 * (x.size + 8) * float(np.finfo(np.float64).eps)
