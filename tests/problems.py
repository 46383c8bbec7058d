"""Small seeded problems, written with plain NumPy so that they check the library from outside."""

import csv
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import sn_sparse as sn

FORMS = ("dense", "sparse", "operator", "hessp", "gradients")


def classification(seed, rows=120, columns=15, density=0.4):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < density)
    y = np.where(X @ rng.standard_normal(columns) + rng.standard_normal(rows) > 0, 1.0, -1.0)
    return X, y


class PlainLogistic:
    def __init__(self, X, y, C=1.0, l2=1.0):
        self.X, self.y, self.C, self.l2, self.dim = X, y, C, l2, X.shape[1]

    def value(self, w):
        return self.C * np.logaddexp(0, -self.y * (self.X @ w)).sum() + (self.l2 * w) @ w / 2

    def gradient(self, w):
        return -self.C * (self.X.T @ (self.y * expit(-self.y * (self.X @ w)))) + self.l2 * w

    def hessian(self, w):
        z = self.X @ w
        weights = self.C * expit(z) * expit(-z)
        return self.X.T @ (weights[:, None] * self.X) + self.l2 * np.eye(self.dim)

    def minimizer(self):
        """By damped Newton steps on the equilibrated system."""
        w = np.zeros(self.dim)
        for _ in range(100):
            hessian = self.hessian(w)
            scale = hessian.diagonal() ** -0.5
            step = scale * np.linalg.solve(
                hessian * np.outer(scale, scale), -scale * self.gradient(w)
            )
            while self.value(w + step) > self.value(w) * (1 + 1e-14):
                step /= 2
            w = w + step
        return w


def in_form(oracle, form, scale=1.0, shift=0.0):
    """`scale * f + shift` for an oracle with a dense Hessian, which is offered in another form."""

    def hessian(x):
        return scale * np.atleast_2d(oracle.hessian(x))

    second = {
        "dense": {"hessian": hessian},
        "sparse": {"hessian": lambda x: sp.csr_array(hessian(x))},
        "operator": {"hessian": lambda x: aslinearoperator(hessian(x))},
        "hessp": {"hessp": lambda x, v: hessian(x) @ v},
        "gradients": {},
    }[form]
    return sn.Oracle(
        lambda x: scale * oracle.value(x) + shift,
        lambda x: scale * oracle.gradient(x),
        dim=oracle.dim,
        **second,
    )


def separable(value, slope, curvature, dim=1):
    """The sum of one scalar function over all coordinates."""
    return sn.Oracle(
        lambda x: np.sum(value(x)), slope, hessian=lambda x: np.diag(curvature(x)), dim=dim
    )


def quadratic(matrix, linear):
    return sn.Oracle(
        lambda x: x @ matrix @ x / 2 - linear @ x,
        lambda x: matrix @ x - linear,
        hessian=lambda x: matrix,
        dim=linear.size,
    )


def proved_optima(folder, penalty):
    """(name, X, y, C, optimum) for each row of optima.tsv with this penalty."""
    with open(folder / "optima.tsv") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["penalty"] == penalty]
    assert rows
    read = lru_cache(1)(sn.read_libsvm)
    for row in sorted(rows, key=lambda row: row["file"]):
        X, labels = read(folder / "libsvm" / row["file"])
        rule = row["positive_labels"]
        positive = labels == labels.max() if rule == "largest" else labels <= int(rule[3:])
        yield row["file"], X, np.where(positive, 1.0, -1.0), float(row["C"]), float(row["optimum"])
