"""Seeded convex problems from many fields, known only by values, gradients and products.

The two sets have the same mix of kinds. Settings are chosen on "tuning", and judged on "held_out".
"""

import zlib

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from . import operator_parts as parts
from .operator_parts import Problem, linear, of, squares, total

SETS = {"tuning": [], "held_out": []}
_MAKERS = {}


def make(name):
    return _MAKERS[name](np.random.default_rng(zlib.crc32(name.encode())))


def _member_of(group):
    def register(maker):
        SETS[group].append(maker.__name__)
        _MAKERS[maker.__name__] = maker
        return maker

    return register


tuning, held_out = map(_member_of, SETS)

# Statistics and learning


@tuning
def text_logistic(rng):
    X = parts.documents(1000, 10_000, 60, rng)
    y = parts.noisy_signs(5 * X @ rng.normal(size=10_000), rng)
    return Problem(total(of(parts.logistic(y, 100), X), squares()), np.zeros(10_000))


@tuning
def unscaled_logistic(rng):
    X, signal = parts.raw_table(1000, 24, 2.5, rng)
    y = parts.noisy_signs(signal, rng)
    return Problem(total(of(parts.logistic(y), X), squares()), np.zeros(24))


@tuning
def softmax_regression(rng):
    X, classes = parts.raw_table(1000, 50, 0.5, rng)[0], 8
    scores = (X - X.mean(axis=0)) @ rng.normal(size=(50, classes)) / 10
    chosen = np.eye(classes)[(scores + rng.gumbel(size=scores.shape)).argmax(axis=1)]
    A = parts.operator(
        (scores.size, 50 * classes),
        lambda w: (X @ w.reshape(50, classes)).ravel(),
        lambda u: (X.T @ u.reshape(-1, classes)).ravel(),
    )
    loss = total(parts.soft_maxima(1000), linear(-chosen.ravel()))
    return Problem(total(of(loss, A), squares()), np.zeros(50 * classes))


@tuning
def kernel_logistic(rng):
    points = rng.normal(size=(400, 2))
    K, y = parts.gaussian_kernel(points, 0.7), parts.noisy_signs(3 * np.sin(points).sum(1), rng)
    return Problem(total(of(parts.logistic(y), K), squares(1e-3)), np.zeros(400))


@tuning
def compressed_sensing(rng):
    A = parts.sampled_cosines(1024, 4096, rng)
    x = rng.normal(size=4096) * 10 ** rng.uniform(0, 2, 4096) * (rng.random(4096) < 0.04)
    return Problem(of(squares(1, A @ x + 0.01 * rng.normal(size=1024)), A), np.zeros(4096), l1=0.02)


@held_out
def huber_regression(rng):
    X, signal = parts.raw_table(2000, 60, 2, rng)
    return Problem(of(parts.huber(0.5), X, -signal - rng.standard_t(2, 2000)), np.zeros(60))


@held_out
def bradley_terry(rng):
    first, second = (3000 * rng.random((2, 20_000)) ** 3).astype(int)
    games = parts.incidence(first, second, 3000)
    y = parts.noisy_signs(games @ rng.normal(size=3000), rng)
    return Problem(total(of(parts.logistic(y), games), squares(0.05)), np.zeros(3000))


@held_out
def inverse_covariance(rng):
    """A Gaussian's penalized likelihood, in the upper triangle of its precision matrix."""
    m, upper = 40, np.triu_indices(40)
    S = np.cov(np.cumsum(rng.normal(size=(120, m)), axis=1).T) / 10
    twice = 2.0 - (upper[0] == upper[1])

    def matrix(x):
        M = np.zeros((m, m))
        M[upper] = M.T[upper] = x
        return M

    def negative_log_det(x):
        spectrum, Q = np.linalg.eigh(matrix(x))
        W = Q / spectrum @ Q.T
        return (
            -np.log(spectrum).sum(),
            -twice * W[upper],
            lambda v: twice * (W @ matrix(v) @ W)[upper],
        )

    return Problem(
        total(negative_log_det, linear(twice * S[upper]), squares(1e-3)), np.eye(m)[upper]
    )


@held_out
def kernel_poisson(rng):
    points = rng.random((350, 2))
    K, counts = (
        parts.gaussian_kernel(points, 0.12),
        rng.poisson(np.exp(2 * np.sin(6 * points[:, 0]))),
    )
    loss = total(parts.exponential(), linear(-1.0 * counts))
    return Problem(total(of(loss, K), squares(1e-2)), np.zeros(350))


@held_out
def l1_logistic(rng):
    X = parts.documents(2000, 5000, 40, rng)
    y = parts.noisy_signs(20 * X @ (rng.normal(size=5000) * (rng.random(5000) < 0.1)), rng)
    return Problem(of(parts.logistic(y), X), np.zeros(5000), l1=0.2)


@held_out
def svm_dual(rng):
    points = rng.normal(size=(600, 5))
    y = parts.noisy_signs(4 * points[:, 0] * points[:, 1], rng)
    Q = np.outer(y, y) * parts.gaussian_kernel(points, 1.5)
    return Problem(total(parts.quadratic(Q), linear(-1.0)), np.zeros(600), 0.0, 10.0)


# Grids, meshes and networks


@tuning
def power_network(rng):
    """A tree with a few loops and conductances over four decades, plus a quartic term."""
    n = 1200
    first = np.append(np.arange(1, n), rng.integers(30, n, 300))
    lines = parts.incidence(first, np.maximum(first - rng.integers(1, 30, first.size), 0), n)
    flow = of(squares(10 ** rng.uniform(0, 4, first.size)), lines)
    return Problem(total(flow, parts.quartic(0.1), linear(rng.normal(size=n))), np.zeros(n))


@tuning
def p_laplacian(rng):
    D = parts.differences((120, 120), fixed_edge=True)
    jumps = np.kron(10 ** rng.uniform(0, 2, (11, 11)), np.ones((11, 11))).ravel()
    energy = of(parts.norm_power(3, 0.1, jumps), 121 * D)
    return Problem(total(energy, linear(-100.0)), np.zeros(120**2))


@tuning
def elasticity(rng):
    """A plate on an unstructured mesh, clamped on one side, that stiffens under strain."""
    points, dx, dy, areas = parts.triangle_mesh(45, rng)
    strain = sp.bmat([[dx, None], [None, dy], [dy / np.sqrt(2), dx / np.sqrt(2)]], format="csr")
    free = np.flatnonzero(points[:, 0] > 0)
    columns = np.add.outer(free, [0, len(points)]).ravel()
    shear = of(parts.norm_power(3, 0.2, areas, parts=3), strain[:, columns])
    volume = of(squares(2 * areas), sp.hstack([dx, dy], format="csr")[:, columns])
    weight = np.tile([0, 0.05 / free.size], free.size)
    return Problem(total(shear, volume, linear(weight)), np.zeros(columns.size))


@tuning
def obstacle(rng):
    D, (x, y) = parts.differences((100, 100), fixed_edge=True), parts.coordinates(100)
    floor = 0.3 - 3 * ((x - 0.45) ** 2 + (y - 0.55) ** 2) + 0.03 * np.sin(15 * x)
    return Problem(total(of(squares(), D), linear(2e-4)), np.maximum(floor, 0), floor)


@held_out
def minimal_surface(rng):
    points, dx, dy, areas = parts.triangle_mesh(70, rng)
    inside = ((points > 0) & (points < 1)).all(axis=1)
    frame = np.where(inside, 0.0, 0.3 * np.sin(7 * points[:, 0]) * np.cos(4 * points[:, 1]))
    D = sp.vstack([dx, dy], format="csr")
    area = of(parts.norm_power(1, 1.0, areas), D[:, inside], D @ frame)
    return Problem(area, np.zeros(inside.sum()))


@held_out
def poisson_boltzmann(rng):
    D, n = parts.differences((22, 22, 22), fixed_edge=True), 22**3
    permittivity = np.tile(
        np.kron(rng.choice([2.0, 80.0], (4,) * 3), np.ones((6,) * 3))[1:, 1:, 1:].ravel(), 3
    )
    charges = 100 * rng.normal(size=n) * (rng.random(n) < 0.005)
    energy = total(of(squares(permittivity), D), parts.cosh(0.01), linear(charges))
    return Problem(energy, np.zeros(n))


@held_out
def label_spreading(rng):
    points = rng.normal(size=(4000, 2))
    y, known = parts.noisy_signs(5 * np.sin(2 * points[:, 0]), rng), rng.random(4000) < 0.02
    smoothness = of(parts.norm_power(1.5, 0.01, parts=1), parts.neighbour_graph(points, 5))
    return Problem(total(smoothness, squares(10.0 * known + 1e-4, y * known)), np.zeros(4000))


@held_out
def plastic_torsion(rng):
    D, places = parts.differences((90, 90), fixed_edge=True), (1 + 89 * parts.coordinates(90)) / 91
    reach = np.minimum(places, 1 - places).min(axis=0)
    return Problem(total(of(squares(), D), linear(-5 / 91**2)), np.zeros(8100), -reach, reach)


# Imaging and control


def _variation(side, weight, smoothing):
    D = parts.differences((side, side), fixed_edge=False)
    return of(parts.norm_power(1, smoothing, weight), D)


@tuning
def deblurring(rng):
    B = parts.blur(96, 2.0)
    seen = B @ parts.phantom(96, rng) + 0.01 * rng.normal(size=96**2)
    return Problem(total(of(squares(1, seen), B), _variation(96, 2e-3, 1e-2)), seen)


@tuning
def poisson_deblurring(rng):
    B = parts.blur(64, 1.5)
    counts = rng.poisson(B @ (200 * parts.phantom(64, rng)) + 1).astype(float)
    roughness = of(squares(3e-6), parts.differences((64, 64), fixed_edge=False))
    likelihood = of(parts.poisson(counts), B, 1.0)
    return Problem(total(likelihood, roughness), np.full(64**2, counts.mean()), 0.0)


@tuning
def heat_control(rng):
    """A bounded source that holds a plate near a given temperature."""
    response = parts.fourier_filter(64, lambda frequency: 1 / (1 + 60 * frequency))
    cost = total(of(squares(1, parts.phantom(64, rng)), response), squares(1e-5))
    return Problem(cost, np.zeros(64**2), -4.0, 6.0)


@held_out
def tomography(rng):
    A = parts.projections(56, 24)
    seen = A @ parts.phantom(56, rng) + 0.2 * rng.normal(size=A.shape[0])
    return Problem(total(of(squares(1, seen), A), _variation(56, 0.5, 1e-2)), np.zeros(56**2), 0.0)


@held_out
def super_resolution(rng):
    B, kept = parts.blur(80, 1.2), np.kron(np.ones((40, 40)), [[1, 0], [0, 0]]).ravel()
    seen = B @ parts.phantom(80, rng) + 0.01 * rng.standard_t(3, 6400)
    misfit = of(parts.huber(0.03, kept), B, -seen)
    return Problem(total(misfit, _variation(80, 1e-3, 2e-2)), np.zeros(6400))


@held_out
def trajectory(rng):
    """The forces with which a damped spring follows a path, at a quartic price."""
    t = np.arange(1500) / 50
    impulse = np.fft.rfft(np.exp(-0.1 * t) * np.sin(t) / 50, 3000)

    def respond(u):
        return np.fft.irfft(impulse * np.fft.rfft(u.ravel(), 3000))[:1500]

    A = parts.operator((1500, 1500), respond, lambda y: respond(y[::-1])[::-1])
    path = np.repeat(rng.normal(size=10), 150)
    return Problem(
        total(of(squares(1, path), A), squares(1e-3), parts.quartic(1e-3)), np.zeros(1500)
    )


# Soft maxima and barriers


@tuning
def entropic_transport(rng):
    costs = cdist(rng.random((300, 2)), rng.random((300, 2)), "sqeuclidean")
    semi_dual = parts.soft_maxima(300, 2e-3, 1 / 300, offsets=-costs)
    return Problem(total(semi_dual, linear(-1 / 300)), np.zeros(300))


@tuning
def soft_maximum(rng):
    """The paper's, with a linear term that puts the minimizer at 0."""
    pieces = of(
        parts.soft_maxima(1, 0.05),
        parts.sparse_rows(4000, 2000, 10, rng) / 3,
        rng.uniform(-1, 1, 4000),
    )
    return Problem(total(pieces, linear(-pieces(np.zeros(2000))[1])), rng.normal(size=2000) / 10)


@tuning
def log_barrier(rng):
    """A point on the central path of a linear program."""
    A = sp.vstack([parts.sparse_rows(1500, 400, 8, rng), sp.eye(400), -sp.eye(400)], format="csr")
    barrier = of(parts.negative_log(), -A, rng.uniform(0.1, 2, 2300))
    return Problem(total(barrier, linear(30 * rng.normal(size=400))), np.zeros(400))


@held_out
def matrix_balancing(rng):
    first, second = np.tile(np.arange(2000), 4), rng.integers(2000, size=8000)
    second[:2000] = np.roll(first[:2000], 1)  # a cycle through all, so that there is a minimum
    entries = of(
        parts.exponential(), parts.incidence(first, second, 2000), 3 * rng.normal(size=8000)
    )
    return Problem(entries, np.zeros(2000))


@held_out
def geometric_program(rng):
    """A sum of logarithms of posynomials."""
    A = parts.sparse_rows(6000, 800, 4, rng)
    posynomials = of(parts.soft_maxima(300, 0.05), A, rng.normal(size=6000))
    return Problem(total(posynomials, squares(1e-3)), np.zeros(800))
