"""Ready-made convex problems with sparse Hessians, for tests, benchmarks and first experiments."""

from ._diffusion import NonlinearDiffusion
from ._obstacle import Obstacle
from ._p_laplacian import GraphPLaplacian

__all__ = ["GraphPLaplacian", "NonlinearDiffusion", "Obstacle"]
