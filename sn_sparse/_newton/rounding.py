"""What rounding does to F near a point, found by changing the last bits of x."""

import math
from collections.abc import Iterator

import numpy as np

from .._core.objective import Evaluation
from .._kernels.vectors import dot
from .point import ROUNDINGS, Point

_SAMPLES = 4


def neighbours(point: Point, share: float) -> Iterator[Evaluation]:
    generator = np.random.default_rng(0)
    for _ in range(_SAMPLES):
        x = point.x * (1 + share * generator.choice([-1.0, -0.5, 0.5, 1.0], point.x.size))
        yield point.smooth.moved_to(x if point.psi is None else point.psi.project(x))


def value_noise(point: Point) -> float:
    """How far f strays from its tangent within a few units of the last place of x."""
    here = point.smooth
    errors = [
        abs(there.value - here.value - dot(here.gradient, there.x - here.x))
        for there in neighbours(point, ROUNDINGS / 2 * point.epsilon)
    ]
    return max((error for error in errors if math.isfinite(error)), default=0.0)
