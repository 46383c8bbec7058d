"""A Tweedie loss in NumPy, against the built-in Poisson loss on the same data."""

from functools import partial

import numpy as np
import scipy.sparse as sp

import sn_sparse as sn
from benchmarks.common import best_time, table


class Tweedie(sn.objectives.Loss):
    def __init__(self, power):
        self.a, self.b = 2 - power, 1 - power

    def evaluate(self, z, y):
        up, down = np.exp(self.a * z), y * np.exp(self.b * z)
        return up / self.a - down / self.b, up - down, self.a * up - self.b * down


def designs(rng, rows=200_000):
    yield "dense, 30 columns", rng.standard_normal((rows, 30))
    for levels in (30, 1000):
        columns = rng.integers(levels, size=(rows, 10)) + levels * np.arange(10)
        parts = np.ones(columns.size), columns.ravel(), 10 * np.arange(rows + 1)
        yield f"10 factors of {levels} levels", sp.csr_matrix(parts)


def fit(kind, X, y):
    result = sn.minimize(kind(X, y, l2=1.0, intercept=True))
    assert result.success, result.message
    return result


def main():
    rng, lines = np.random.default_rng(0), []
    kinds = partial(sn.objectives.LinearModel, loss=Tweedie(1.5)), sn.objectives.Poisson
    for name, X in designs(rng):
        y = rng.gamma(rng.poisson(np.exp(X @ rng.normal(0, 0.15, X.shape[1]) - 1)))
        (own, first), (built_in, second) = (best_time(partial(fit, kind, X, y)) for kind in kinds)
        times = f"{own:.3f}", f"{built_in:.3f}", f"{own / built_in:.2f}"
        lines.append([name, *times, f"{first.nit} / {second.nit}"])
    print(table(["200,000 rows", "Tweedie, s", "Poisson, s", "Ratio", "Iterations"], lines))


if __name__ == "__main__":
    main()
