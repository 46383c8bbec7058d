"""The paper's baselines. Each finds its own constant by doubling, and yields its iterates."""

import numpy as np
import scipy.linalg
from scipy.optimize import brentq


def _inverse(B):
    if B is None:
        return lambda g: g
    factor = scipy.linalg.cho_factor(B)
    return lambda g: scipy.linalg.cho_solve(factor, g)


def gradient_method(oracle, x, B=None):
    inverse, lipschitz = _inverse(B), 1.0
    while True:
        value, gradient = oracle.value(x), oracle.gradient(x)
        direction = inverse(gradient)
        while (
            oracle.value(x - direction / lipschitz) > value - gradient @ direction / lipschitz / 2
        ):
            lipschitz *= 2
        x, lipschitz = x - direction / lipschitz, lipschitz / 2
        yield x


def fast_gradient_method(oracle, x, B=None):
    """Nesterov's method of similar triangles."""
    inverse, lipschitz, total, leader = _inverse(B), 1.0, 0.0, x
    while True:
        weight = (1 + np.sqrt(1 + 4 * lipschitz * total)) / (2 * lipschitz)
        y = x + weight / (total + weight) * (leader - x)
        gradient = oracle.gradient(y)
        direction = inverse(gradient)
        trial = y - direction / lipschitz
        if oracle.value(trial) > oracle.value(y) - gradient @ direction / lipschitz / 2:
            lipschitz *= 2
            continue
        x, leader = trial, leader - weight * direction
        total, lipschitz = total + weight, lipschitz / 2
        yield x


def cubic_newton(oracle, x, B=None):
    """Minimizes the model with `M |s|^3 / 6` exactly, through one eigendecomposition a step."""
    constant = 1.0
    while True:
        value, hessian = oracle.value(x), oracle.hessian(x).toarray()
        curvatures, basis = scipy.linalg.eigh(hessian, B)
        curvatures, slopes = np.maximum(curvatures, 0), basis.T @ oracle.gradient(x)
        while True:
            step = _cubic_step(slopes, curvatures, constant)
            model = slopes @ step + curvatures @ step**2 / 2 + constant * (step @ step) ** 1.5 / 6
            if oracle.value(x + basis @ step) <= value + model:
                break
            constant *= 2
        x, constant = x + basis @ step, constant / 2
        yield x


def _cubic_step(slopes, curvatures, constant):
    def step(log_length):
        return -slopes / (curvatures + constant * np.exp(log_length) / 2)

    longest = np.log(2 * np.linalg.norm(slopes) / constant) / 2
    root = brentq(lambda t: np.log(np.linalg.norm(step(t))) - t, longest - 100, longest + 1)
    return step(root)
