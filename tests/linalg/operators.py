"""Sparse symmetric matrices to recover, and products with the noise that users bring."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay


def laplacian(i, j, n, decades=1, seed=0, shift=1e-3):
    weights = 10 ** np.random.default_rng(seed).uniform(0, decades, len(i))
    links = sp.csr_matrix((weights, (i, j)), shape=(n, n))
    links = links + links.T
    return sp.csr_matrix(sp.diags(np.ravel(links.sum(axis=1)) + shift) - links)


def grid(shape, *, corners=False, periodic=False, **options):
    """Each point is linked to its neighbours along the axes, or to all around it."""
    index, points = np.arange(np.prod(shape)), np.indices(shape).reshape(len(shape), -1)
    pairs = []
    for step in itertools.product((-1, 0, 1), repeat=len(shape)):
        if step > (0,) * len(shape) and (corners or np.abs(step).sum() == 1):
            moved = points + np.array(step)[:, None]
            inside = periodic | ((moved >= 0) & (moved < np.array(shape)[:, None])).all(axis=0)
            pairs.append([index[inside], np.ravel_multi_index(moved[:, inside], shape, "wrap")])
    return laplacian(*np.hstack(pairs), index.size, **options)


def mesh(n, dimensions=2, **options):
    cells = Delaunay(np.random.default_rng(0).random((n, dimensions))).simplices
    pairs = [cells[:, pair] for pair in itertools.combinations(range(dimensions + 1), 2)]
    return laplacian(*np.vstack(pairs).T, n, **options)


def vector_valued(matrix, components, *, stacked=False):
    coupling = np.eye(components) + 0.3
    return sp.csr_matrix(sp.kron(coupling, matrix) if stacked else sp.kron(matrix, coupling))


def with_dense_rows(matrix, count):
    n = matrix.shape[0]
    border = np.random.default_rng(0).uniform(0.5, 1, (n, count))
    corner = border.T @ border + np.eye(count)
    return sp.bmat([[matrix + count * sp.eye(n), border], [border.T, corner]], format="csr")


def rescaled(matrix, decades):
    units = sp.diags(10 ** np.random.default_rng(0).uniform(0, decades, matrix.shape[0]))
    return sp.csr_matrix(units @ matrix @ units)


def in_float32(matrix):
    single = matrix.astype(np.float32)
    return lambda v: single @ v.astype(np.float32)


def by_differences(matrix, noise):
    """Differences of the gradient `matrix @ x`, with the step that makes them this noisy."""
    x, step = np.random.default_rng(0).uniform(-1, 1, matrix.shape[0]), 1e-16 / noise
    gradient = matrix @ x
    return lambda v: (matrix @ (x + step * v) - gradient) / step


def scaled_error(found, matrix):
    """The largest error of an entry, once the diagonal is scaled to ones."""
    diagonal = matrix.diagonal()
    units = sp.diags(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)))
    return abs(units @ (found - matrix) @ units).max()
