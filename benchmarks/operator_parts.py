"""What the operator problems are made of, in plain NumPy and SciPy.

A function takes a vector, and returns its value, its gradient, and a function that multiplies
with its Hessian.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import fft, special
from scipy.sparse.linalg import LinearOperator
from scipy.spatial import Delaunay, cKDTree
from scipy.spatial.distance import cdist


@dataclass
class Problem:
    """Minimize `function(x) + l1 * |x|_1` within the bounds. Off its domain the value is inf."""

    function: Any
    start: np.ndarray
    lower: Any = -np.inf
    upper: Any = np.inf
    l1: float = 0.0

    def __post_init__(self):
        self._x = self._there = None

    @property
    def is_bounded(self):
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def value_and_gradient(self, x):
        value, gradient, _ = self._at(x)
        return (float(value) if np.isfinite(value) else np.inf), gradient.copy()

    def hessp(self, x, v):
        return self._at(x)[2](v)

    def _at(self, x):
        if not np.array_equal(x, self._x):
            self._x = x.copy()
            with np.errstate(all="ignore"):
                self._there = self.function(self._x)
        return self._there


def total(*functions):
    def function(x):
        values, gradients, products = zip(*(f(x) for f in functions), strict=True)
        return sum(values), sum(gradients), lambda v: sum(product(v) for product in products)

    return function


def of(outer, A, shift=0.0):
    """`outer(A x + shift)`."""
    transposed = A.T.tocsr() if sp.issparse(A) else A.T

    def function(x):
        value, slopes, product = outer(A @ x + shift)
        return value, transposed @ slopes, lambda v: transposed @ product(A @ v)

    return function


def _summed(terms, weights):
    def function(z):
        values, slopes, curvatures = terms(z)
        curvatures = weights * curvatures
        return np.sum(weights * values), weights * slopes, lambda v: curvatures * v

    return function


def linear(c):
    return _summed(lambda z: (z, np.ones(z.size), 0.0), c)


def squares(weights=1.0, centre=0.0):
    return _summed(lambda z: ((z - centre) ** 2 / 2, z - centre, 1.0), weights)


def quartic(weights):
    return _summed(lambda z: ((z * z) ** 2 / 4, z * z * z, 3 * z * z), weights)


def exponential(weights=1.0):
    return _summed(lambda z: (np.exp(z),) * 3, weights)


def cosh(weights):
    return _summed(lambda z: (np.cosh(z), np.sinh(z), np.cosh(z)), weights)


def logistic(labels, weights=1.0):
    def terms(z):
        wrong = special.expit(-labels * z)
        return np.logaddexp(0, -labels * z), -labels * wrong, wrong * (1 - wrong)

    return _summed(terms, weights)


def huber(width, weights=1.0):
    def terms(z):
        slopes = np.clip(z, -width, width)
        return slopes * (z - slopes / 2), slopes, np.abs(z) < width

    return _summed(terms, weights)


def negative_log(weights=1.0):
    return _summed(lambda z: (-np.log(z), -1 / z, 1 / z**2), weights)


def poisson(counts):
    return total(linear(1.0), negative_log(counts))


def quadratic(P):
    def function(x):
        gradient = P @ x
        return x @ gradient / 2, gradient, lambda v: P @ v

    return function


def norm_power(p, smoothing, weights=1.0, parts=2):
    """The sum of `(smoothing^2 + |g|^2)^(p/2) / p`, over vectors g whose parts are stacked."""

    def function(z):
        g = z.reshape(parts, -1)
        size = smoothing**2 + (g * g).sum(axis=0)
        slope = weights * size ** (p / 2 - 1)
        bend = (p - 2) * slope / size

        def product(v):
            v = v.reshape(parts, -1)
            return (slope * v + bend * (g * v).sum(axis=0) * g).ravel()

        return (slope * size).sum() / p, (slope * g).ravel(), product

    return function


def soft_maxima(rows, mu=1.0, weights=1.0, offsets=None):
    """The sum over rows of `mu log sum exp(z / mu)`. With `offsets`, each row is z plus its own."""
    weights = np.reshape(weights, (-1, 1))
    height = rows if offsets is None else 1

    def gathered(array):
        return array.ravel() if offsets is None else array.sum(axis=0)

    def function(z):
        z = (z.reshape(height, -1) + (0.0 if offsets is None else offsets)) / mu
        top = z.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(z - top, -200))  # subnormal numbers are slow
        sums = shares.sum(axis=1, keepdims=True)
        shares /= sums

        def product(v):
            moved = shares * v.reshape(height, -1)
            return gathered(weights / mu * (moved - shares * moved.sum(axis=1, keepdims=True)))

        return mu * (weights * (top + np.log(sums))).sum(), gathered(weights * shares), product

    return function


def operator(shape, forward, backward=None):
    return LinearOperator(shape, forward, backward or forward, dtype=float)


def differences(shape, *, fixed_edge):
    """Forward differences along each axis, stacked. A fixed edge is a frame of zeros."""
    parts = []
    for axis in range(len(shape)):
        factors = [sp.eye(m + 1, m, -1) if fixed_edge else sp.eye(m) for m in shape]
        m = shape[axis]
        if fixed_edge:
            factors[axis] = sp.eye(m + 1, m) - sp.eye(m + 1, m, -1)
        else:
            factors[axis] = sp.diags([np.append(-np.ones(m - 1), 0), np.ones(m - 1)], [0, 1])
        parts.append(reduce(sp.kron, factors))
    return sp.vstack(parts, format="csr")


def coordinates(side):
    return np.indices((side, side)).reshape(2, -1) / (side - 1)


def phantom(side, rng):
    """Discs of random brightness on black, from 0 to 1."""
    (x, y), image = coordinates(side), np.zeros(side * side)
    for a, b, radius, level in rng.uniform([0.2, 0.2, 0.04, 0.2], [0.8, 0.8, 0.2, 1], (9, 4)):
        image[np.hypot(x - a, y - b) < radius] = level
    return image


def fourier_filter(side, response):
    """A periodic convolution. `response` takes the squared frequency, in radians per pixel."""
    symbol = response(4 * np.pi**2 * (fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2))
    return operator(
        (side * side,) * 2, lambda v: fft.irfft2(symbol * fft.rfft2(v.reshape(side, side))).ravel()
    )


def blur(side, width):
    return fourier_filter(side, lambda frequency: np.exp(-(width**2) * frequency / 2))


def projections(side, angles):
    """Parallel-beam tomography: each pixel is shared between the two nearest rays."""
    (x, y), rays, views = side * (coordinates(side) - 0.5), int(1.5 * side), []
    for angle in np.arange(angles) * np.pi / angles:
        share, ray = np.modf(x * np.cos(angle) + y * np.sin(angle) + rays / 2)
        places = np.append(ray, ray + 1).astype(int), np.tile(np.arange(x.size), 2)
        views.append(sp.csr_matrix((np.append(1 - share, share), places), shape=(rays, x.size)))
    return sp.vstack(views, format="csr")


def sampled_cosines(rows, columns, rng):
    """Random rows of the orthogonal cosine transform."""
    kept = sp.eye(columns, format="csr")[rng.permutation(columns)[:rows]]
    return operator(
        kept.shape,
        lambda v: kept @ fft.dct(v.ravel(), norm="ortho"),
        lambda u: fft.idct(kept.T @ u.ravel(), norm="ortho"),
    )


def sparse_rows(rows, columns, length, rng):
    entries = rng.normal(size=rows * length), rng.integers(columns, size=rows * length)
    return sp.csr_matrix((*entries, length * np.arange(rows + 1)), shape=(rows, columns))


def documents(rows, words, length, rng):
    """Rows of unit length, whose words follow Zipf's law."""
    chosen = (words ** rng.random(rows * length)).astype(int) - 1
    X = sp.csr_matrix((np.log(2.0 + chosen), chosen, length * np.arange(rows + 1)), (rows, words))
    X.sum_duplicates()
    return sp.csr_matrix(sp.diags(1 / np.sqrt(X.power(2) @ np.ones(words))) @ X)


def raw_table(rows, columns, decades, rng):
    """Correlated columns that are neither centred nor scaled, and a signal that they carry."""
    Z = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 3)) @ rng.normal(
        size=(3, columns)
    )
    signal = Z @ rng.normal(size=columns) / np.sqrt(columns)
    return (Z + 3 * rng.random(columns)) * np.logspace(0, decades, columns), signal


def noisy_signs(signal, rng):
    return np.where(signal + rng.logistic(size=signal.size) > 0, 1.0, -1.0)


def gaussian_kernel(points, length):
    return np.exp(-cdist(points, points, "sqeuclidean") / (2 * length**2))


def incidence(first, second, nodes):
    identity = sp.eye(nodes, format="csr")
    return identity[first] - identity[second]


def neighbour_graph(points, neighbours):
    nearest = cKDTree(points).query(points, neighbours + 1)[1][:, 1:]
    return incidence(np.repeat(np.arange(len(points)), neighbours), nearest.ravel(), len(points))


def triangle_mesh(side, rng):
    """Shaken points of the unit square in random order, two derivative matrices, and the areas."""
    points = coordinates(side).T
    points += rng.uniform(-0.35, 0.35, points.shape) / side * ((points > 0) & (points < 1))
    points = rng.permutation(points)
    cells = Delaunay(points).simplices
    frames = np.concatenate([np.ones((len(cells), 3, 1)), points[cells]], axis=2)
    slopes, starts = np.linalg.inv(frames), 3 * np.arange(len(cells) + 1)
    dx, dy = (sp.csr_matrix((slopes[:, k].ravel(), cells.flatten(), starts)) for k in (1, 2))
    return points, dx, dy, np.abs(np.linalg.det(frames)) / 2
