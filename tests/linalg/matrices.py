"""Sparse positive definite matrices of different characters."""

import numpy as np
from scipy import sparse


def grid_laplacian(*shape):
    matrix = sparse.csr_matrix((1, 1))
    for side in shape:
        matrix = sparse.kronsum(matrix, sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side)))
    return sparse.csr_matrix(matrix)


def random_graph(n, edges, seed=0):
    ends = np.random.default_rng(seed).integers(n, size=(2, edges))
    graph = sparse.csr_matrix((np.ones(edges), tuple(ends)), shape=(n, n))
    return graph + graph.T


def laplacian(graph, mass=0.0):
    return sparse.csr_matrix(sparse.diags(np.ravel(graph.sum(axis=1)) + mass) - graph)


def star(n):
    spokes = sparse.csr_matrix((np.ones(n - 1), ([0] * (n - 1), range(1, n))), shape=(n, n))
    return spokes + spokes.T


def random_gram(n, seed):
    """Entries of both signs, and far from diagonally dominant."""
    rng = np.random.default_rng(seed)
    factor = sparse.csr_matrix(rng.standard_normal((n, n)) * (rng.random((n, n)) < 3 / n))
    return sparse.csr_matrix(factor.T @ factor + 1e-3 * sparse.identity(n))
