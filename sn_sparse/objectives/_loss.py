"""The per-row losses of linear models."""

from abc import ABC, abstractmethod

import numpy as np

from .._kernels.jit import Vector
from .._kernels.threads import in_slices


class Loss(ABC):
    """`sum_i weights_i * loss(z_i, targets_i)`, convex in the margins z."""

    #: The loss's curvature where it is greatest, or at a typical margin.
    typical_curvature = 1.0
    #: A line search may stop once the slope has shrunk by this factor.
    line_tolerance = 0.1

    def __init__(self, targets: Vector, weights: Vector) -> None:
        self.targets, self.weights = targets, weights

    @abstractmethod
    def fill(
        self, z: Vector, targets: Vector, weights: Vector, slopes: Vector, curvatures: Vector
    ) -> float:
        """For some of the rows, write both weighted derivatives and return the weighted sum."""

    def fenchel_gap(self, z: Vector, slopes: Vector, curvatures: Vector, shift: Vector) -> float:
        """An upper bound on `loss(z) + loss*(u) - <u, z>` at `u = slopes + shift`, given the
        derivatives at z. It is infinite outside the domain of the conjugate loss*.

        A loss that leaves this out has no duality gap.
        """
        raise NotImplementedError

    def why_no_minimizer(self, z: Vector) -> str | None:
        """The reason, if these margins prove that the unpenalized sum has no minimizer."""
        return None

    def evaluate(self, z: Vector) -> tuple[float, Vector, Vector]:
        """The sum, and its first and second derivatives in each margin."""
        slopes, curvatures = np.empty_like(z), np.empty_like(z)
        arrays = (z, self.targets, self.weights, slopes, curvatures)
        return sum(in_slices(self.fill, *arrays, least=12_000)), slopes, curvatures
