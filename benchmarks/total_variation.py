"""Isotropic denoising by total variation, beside tuned first-order methods.

    python -m benchmarks.total_variation [--size 512]

All run to a relative error of 1e-6 in the objective. Ours must prove that itself. A peer is told
the optimum, and its checks are not timed. Each has the best of its settings on a crop, and the
compiled one is the same method as the first, as someone would write it for Numba.
"""

import argparse
import time

import numba
import numpy as np
import scipy.sparse as sp
from scipy.fft import dctn, idctn

import sn_sparse as sn
from benchmarks.common import best_time, table

ACCURACY, LIMIT = 1e-6, 25.0


def noisy_scene(size):
    down, across = np.mgrid[:size, :size] / size
    scene = 0.2 + 0.3 * across + 0.15 * np.sin(25 * down * across) * (down < 0.25)
    scene += 0.4 * (np.hypot(down - 0.4, across - 0.35) < 0.22)
    scene -= 0.25 * (np.abs(down - 0.7) < 0.12) * (np.abs(across - 0.7) < 0.2)
    return scene + 0.1 * np.random.default_rng(1).standard_normal(scene.shape)


def differences(x):
    out = np.zeros((2, *x.shape))
    np.subtract(x[1:], x[:-1], out=out[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=out[1, :, :-1])
    return out


def transposed(y):
    out = -y[0] - y[1]
    out[1:] += y[0, :-1]
    out[:, 1:] += y[1, :, :-1]
    return out


def within(y, weight):
    y *= weight / np.maximum(np.sqrt(np.einsum("kij,kij->ij", y, y)), weight)
    return y


def value(x, image, weight):
    return np.sum((x - image) ** 2) / 2 + weight * np.linalg.norm(differences(x), axis=0).sum()


def numpy_step(image, weight, x, ahead, y, tau, theta):
    y += differences(ahead / (8 * tau))
    move = image - x - transposed(within(y, weight))
    move *= tau / (1 + tau)
    x += move
    np.add(x, theta * move, out=ahead)


@numba.njit(fastmath=True, error_model="numpy")
def compiled_step(image, weight, x, ahead, y, tau, theta):
    (height, width), sigma, share = image.shape, 1 / (8 * tau), tau / (1 + tau)
    across, none = np.zeros(width), np.zeros(width)
    for i in range(height):
        here, below, p, q = ahead[i], ahead[min(i + 1, height - 1)], y[0, i], y[1, i]
        for j in range(width - 1):
            across[j] = here[j + 1] - here[j]
        for j in range(width):
            a, b = p[j] + sigma * (below[j] - here[j]), q[j] + sigma * across[j]
            scale = weight / max(np.sqrt(a * a + b * b), weight)
            p[j], q[j] = scale * a, scale * b
        above, own, given = y[0, i - 1] if i else none, x[i], image[i]
        here[0] = q[0]
        for j in range(width - 1):
            here[j + 1] = q[j + 1] - q[j]
        for j in range(width):
            move = share * (given[j] - own[j] + here[j] + p[j] - above[j])
            own[j] += move
            here[j] = own[j] + theta * move


def chambolle_pock(step):
    def iterates(image, weight, acceleration):
        x, ahead, y, tau = image.copy(), image.copy(), np.zeros((2, *image.shape)), 1.0
        while True:
            theta = 1 / np.sqrt(1 + 2 * acceleration * tau)
            step(image, weight, x, ahead, y, tau, theta)
            tau *= theta
            yield x

    return iterates


def admm(image, weight, growth):
    """Over-relaxed, with exact solves by the cosine transform and a growing penalty."""
    waves = 2 - 2 * np.cos(np.pi * np.arange(len(image)) / len(image))
    laplacian, rho = waves[:, None] + waves, 20 * weight
    y = z = np.zeros((2, *image.shape))
    while True:
        x = idctn(dctn(image + transposed(rho * z - y)) / (1 + rho * laplacian))
        pull = y + rho * (1.8 * differences(x) - 0.8 * z)
        y = within(pull.copy(), weight)
        z, rho = (pull - y) / rho, growth * rho
        yield x


PEERS = {
    "Chambolle-Pock, NumPy": (chambolle_pock(numpy_step), (0.35, 0.5, 0.7, 1.0)),
    "ADMM, NumPy": (admm, (1.01, 1.02, 1.04)),
    "Chambolle-Pock, compiled": (chambolle_pock(compiled_step), (0.35, 0.5, 0.7, 1.0)),
}


def ours(image, weight, ftol):
    f = sn.objectives.Quadratic(sp.identity(image.size), -image.ravel())
    psi = sn.penalties.TotalVariation(image.shape, weight)
    result = sn.minimize(f, image, psi=psi, ftol=ftol)
    return value(result.x, image, weight) - result.gap, result.x


def race(iterates, image, weight, least, limit):
    """The iterations and seconds that reach the accuracy."""
    seconds = count = 0
    while seconds < limit:
        start = time.perf_counter()
        for _ in range(10):
            x = next(iterates)
        seconds, count = seconds + time.perf_counter() - start, count + 10
        if value(x, image, weight) <= least * (1 + ACCURACY):
            return count, seconds
    return np.inf, np.inf


def compare(image, weight):
    crop = image[len(image) // 4 :, len(image) // 4 :][:96, :96].copy()
    least_of_crop, least = (ours(own, weight, 5e-8)[0] for own in (crop, image))
    seconds, (_, x) = best_time(lambda: ours(image, weight, ACCURACY), 2)
    assert value(x, image, weight) <= least * (1 + 1.1 * ACCURACY)
    line = [weight, f"{seconds:.2f}"]
    for method, settings in PEERS.values():
        next(method(crop, weight, settings[0]))  # compiles
        trials = [race(method(crop, weight, s), crop, weight, least_of_crop, 1.0) for s in settings]
        best = settings[trials.index(min(trials))]
        theirs = race(method(image, weight, best), image, weight, least, LIMIT)[1]
        line.append(
            f"{theirs:.2f} ({theirs / seconds:.1f}x)" if theirs < np.inf else f"over {LIMIT:g}"
        )
    return line


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--weights", type=float, nargs="+", default=[0.05, 0.1, 0.3])
    options = parser.parse_args()
    lines = [compare(noisy_scene(options.size), weight) for weight in options.weights]
    print(table(["Weight", "sn-sparse, seconds", *PEERS], lines))


if __name__ == "__main__":
    main()
