"""A user's psi as a penalty."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._core.penalty import Penalty
from .._inputs.checks import as_vector
from .._inputs.shapes import Shape, flattened
from .._kernels.jit import Array, Vector
from .called_penalty import CalledPenalty, takes_vectors


class Elementwise(ABC):
    """The base of your own psi that is a sum of convex functions, one of each coordinate."""

    diagonal_steps = True

    @abstractmethod
    def value(self, x: Vector) -> float:
        """psi(x), infinite outside the domain."""

    @abstractmethod
    def prox(self, x: Vector, step: Vector) -> Vector:
        """The minimizer of `psi(y) + sum((y - x)**2 / step) / 2`."""

    @abstractmethod
    def slopes(self, x: Vector) -> tuple[Vector, Vector]:
        """Each coordinate's left and right derivative: -inf at a lower bound, inf at an upper."""


class UserPenalty(Penalty):
    """Any object with `value(x)` and `prox(x, step)`. It sees only copies, and so do we."""

    def __init__(self, psi: Any, diagonal_steps: bool, shape: Shape | None = None) -> None:
        self._psi, self._shape = psi, shape
        self._diagonal_steps = diagonal_steps

    def _shown(self, x: Vector) -> Array:
        return x.reshape(self._shape or x.shape).copy()

    def value(self, x: Vector) -> float:
        value = np.asarray(self._psi.value(self._shown(x)))
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise TypeError(f"psi.value must return one real number, not {value!r}")
        return float(value.item())

    def prox(self, x: Vector, step: float | Vector) -> Vector:
        if self._diagonal_steps:
            step = np.full(x.shape, step).reshape(self._shape or x.shape)
        elif np.min(step) == np.max(step):
            step = float(np.max(step))
        else:
            raise ValueError(
                "psi.prox takes one step for all coordinates; if it also takes an array of "
                "steps, set psi.diagonal_steps = True"
            )
        point = np.asarray(self._psi.prox(self._shown(x), step))
        if point.dtype.kind not in "fiu":
            raise TypeError(f"psi.prox must return an array of real numbers, not {point!r}")
        point = flattened(point, "psi.prox's result", self._shape)
        if point.shape != x.shape:
            raise ValueError(f"psi.prox returned shape {point.shape} for x of shape {x.shape}")
        return point.astype(np.float64, order="C")

    def usable_scaling(self, diagonal: Vector) -> Vector:
        return diagonal if self._diagonal_steps else np.full(diagonal.shape, diagonal.mean())

    def project(self, x: Vector) -> Vector:
        if np.isfinite(self.value(x)):
            return x
        inside = self.prox(x, 1.0)  # any step lands in the domain
        require_in_domain(self, inside)
        return inside

    def subgradient(self, x: Vector, gradient: Vector, scaling: Vector) -> Vector | None:
        """From a prox, it is known only where x is optimal, as on landing at the right vertex."""
        if isinstance(self._psi, Elementwise):
            slopes = self._psi.slopes(self._shown(x))
            ends = (flattened(end, "psi.slopes", self._shape) for end in slopes)
            left, right = (as_vector(end, "psi.slopes", x.size, finite=False) for end in ends)
            if not (left <= right).all():
                raise ValueError("psi.slopes must return (left, right) with left <= right")
            return np.clip(-gradient, left, right)
        pulled = gradient != 0
        if not pulled.any():
            return None
        size, pull = np.abs(x), np.abs(gradient)
        usual = (size.max() or 1.0) / pull.max()
        # The second step is long enough that no entry of the gradient is lost in rounding.
        for step in (usual, max(usual, (size[pulled] / pull[pulled]).max())):
            target = x - step * gradient
            if not (step > 0 and np.isfinite(target).all()):
                return None
            if not (np.abs(self.prox(target, step) - x) <= 8 * np.spacing(size)).all():
                return None
        return -gradient


def require_in_domain(psi: Penalty, proximal_point: Vector) -> None:
    """Raise ValueError if `value` disowns a point that `prox` returned."""
    if not np.isfinite(psi.value(proximal_point)):
        raise ValueError(
            "psi.value is not finite at a point that psi.prox returned; "
            "if it tests a constraint, let it allow for rounding"
        )


def as_penalty(psi: Any, shape: Shape | None = None) -> Penalty:
    """Check the `psi` argument of `minimize`. A user's own sees x in the given shape."""
    if isinstance(psi, type):
        raise TypeError(f"psi must be an instance, such as {psi.__name__}(...), not the class")
    missing = [name for name in ("value", "prox") if not callable(getattr(psi, name, None))]
    diagonal_steps = bool(getattr(psi, "diagonal_steps", False))
    if missing == ["value"] and callable(psi):
        shape = None if shape is None or takes_vectors(psi, shape) else shape
        return UserPenalty(CalledPenalty(psi), diagonal_steps, shape)
    if missing:
        raise TypeError(
            "psi must come from sn_sparse.penalties or have the methods value(x) and "
            f"prox(x, step), but {type(psi).__name__} has no {' and no '.join(missing)}"
        )
    if isinstance(psi, UserPenalty) or is_built_in(psi):
        return psi
    return UserPenalty(psi, diagonal_steps, shape)


def is_built_in(psi: Any) -> bool:
    """Whether psi is the function that its shortcuts were written for: a subclass may not be."""
    author = next((kind for kind in type(psi).__mro__ if "fenchel_gap" in vars(kind)), None)
    return isinstance(psi, Penalty) and all(
        getattr(getattr(psi, name), "__func__", None) is getattr(author, name)
        for name in ("value", "prox")
    )
