"""Systems whose verdict is known by construction, and checks that share no code with ours."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn

INF = np.inf
FORMS = {"sparse": sp.csc_matrix, "dense": lambda A: A.toarray(), "operator": aslinearoperator}


class Case(NamedTuple):
    A: Any
    lower: np.ndarray
    upper: np.ndarray
    bounds: tuple

    def solve(self, form=lambda A: A, **options):
        A, lower, upper, bounds = self
        return sn.find_feasible(form(A), upper, lower=lower, bounds=bounds, **options)

    def scaled(self, rows, columns):
        A = sp.csr_matrix(sp.diags(rows) @ self.A @ sp.diags(columns))
        return Case(A, rows * self.lower, rows * self.upper, [b / columns for b in self.bounds])

    def violation(self, x):
        values = np.append(self.A @ x, x)
        nearest = np.clip(values, *self._ends())
        return np.max(np.abs(values - nearest) / (1 + np.abs(nearest)))

    def is_refuted_by(self, y):
        multipliers, (lower, upper) = np.append(y, -(self.A.T @ y)), self._ends()
        ends = np.where(multipliers > 0, upper, lower)
        finite = np.isfinite(ends)
        gap = -multipliers[finite] @ ends[finite]
        return gap > 0 and np.abs(multipliers[~finite]).sum() <= 1e-6 * gap

    def assert_proves(self, result, verdict):
        assert result.verdict == verdict, result.message
        assert np.isclose(result.max_violation, self.violation(result.x), atol=1e-8)
        if verdict == "feasible":
            assert self.violation(result.x) <= 1e-7 and result.certificate is None
        else:
            assert self.is_refuted_by(result.certificate)
        assert (self.bounds[0] <= result.x).all() and (result.x <= self.bounds[1]).all()

    def _ends(self):
        return np.append(self.lower, self.bounds[0]), np.append(self.upper, self.bounds[1])


def feasible(seed, rows=60, columns=30, room=1.0):
    """Every kind of row and bound, around a planted point."""
    generator = np.random.default_rng(seed)
    shape = rows, columns
    A = sp.csr_matrix(generator.normal(size=shape) * (generator.random(shape) < 5 / columns))
    x = generator.normal(size=columns)

    def around(values):
        kinds = generator.integers(8, size=values.size)
        below, above = room * generator.random((2, values.size)) * (kinds != 0)
        return np.where(kinds > 5, -INF, values - below), np.where(
            (kinds > 2) & (kinds < 7), INF, values + above
        )

    return Case(A, *around(A @ x), around(x))


def infeasible(seed, rows=60, columns=30, gap=0.1):
    """A last row that contradicts a positive combination of some upper sides."""
    A, lower, upper, bounds = feasible(seed, rows, columns)
    generator = np.random.default_rng(seed)
    chosen = generator.permutation(np.flatnonzero(np.isfinite(upper)))[:6]
    y = generator.uniform(0.5, 2, chosen.size)
    A = sp.vstack([A, sp.csr_matrix(A[chosen].T @ y)], format="csr")
    return Case(A, np.append(lower, y @ upper[chosen] + gap), np.append(upper, INF), bounds)


KINDS = {"feasible": feasible, "infeasible": infeasible}


def staircase(seed, periods=40, short=0.0):
    """Stocks that are made, kept and sold, in mixed units. Total capacity is just enough for the
    demand, less the share `short`: no room inside, and a conflict that spans all periods."""
    generator, goods = np.random.default_rng(seed), 5
    size = periods * goods
    kept = sp.kron(sp.eye(periods, k=-1) - sp.eye(periods), sp.eye(goods))
    shared = sp.kron(sp.eye(periods), np.ones((1, goods)))
    A = sp.bmat([[sp.eye(size), kept], [shared, None]], format="csr")
    demand = generator.uniform(0.9, 1.1, size) * np.repeat(np.arange(1, periods + 1), goods)
    capacity = np.full(periods, (1 - short) * demand.sum() / periods)
    lower, upper = np.append(demand, np.full(periods, -INF)), np.append(demand, capacity)
    case = Case(A, lower, upper, (np.zeros(2 * size), np.full(2 * size, INF)))
    return case.scaled(*(10 ** generator.uniform(-2, 2, n) for n in A.shape))
