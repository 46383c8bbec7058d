"""The p-Laplacian of a graph."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._inputs.checks import as_vector
from ._energy import DifferenceEnergy


class GraphPLaplacian(DifferenceEnergy):
    """`sum_ij w_ij ((eps^2 + (x_i - x_j)^2)^(p/2) - eps^p) / p + mass |x|^2 / 2 - <load, x>`.

    The sum is over the edges of `graph`, a square matrix, and `w_ij` is the larger of
    `|graph[i, j]|` and `|graph[j, i]|`; its diagonal is ignored. With `mass=0` the Hessian is
    singular, and there is a minimum only if the load sums to zero over each connected component.
    The default load does, and is otherwise random, drawn from `seed`.
    """

    def __init__(
        self,
        graph: Any,
        load: ArrayLike | None = None,
        *,
        p: float = 3.0,
        eps: float = 0.1,
        mass: float = 0.0,
        seed: int = 0,
    ) -> None:
        if len(np.shape(graph)) != 2 or not np.shape(graph)[0] == np.shape(graph)[1] > 0:
            raise ValueError(f"graph must be a square matrix, not of shape {np.shape(graph)}")
        weights = abs(sparse.csr_matrix(graph, dtype=np.float64, copy=True))
        if not np.isfinite(weights.data).all():
            raise ValueError("graph holds an infinite or NaN weight")
        edges = sparse.triu(weights.maximum(weights.T), 1, format="coo")
        load = (
            _balanced_load(edges, seed) if load is None else as_vector(load, "load", edges.shape[0])
        )
        cells = np.array([edges.row, edges.col], dtype=np.intp)
        super().__init__(cells, edges.data, load, p=p, eps=eps, mass=mass)


def _balanced_load(edges: sparse.coo_matrix, seed: int) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components

    _, component = connected_components(edges, directed=False)
    load = np.random.default_rng(seed).standard_normal(len(component))
    return load - (np.bincount(component, load) / np.bincount(component))[component]
