"""Maximum entropy and a logistic fit under linear constraints, beside trust-constr and Clarabel.

    python -m benchmarks.constrained_smooth [--unknowns 100000] [--rows 1000] [--limit 35]

Half of the rows are equalities. Each problem is built around its own solution, so errors are exact:
the larger of the objective's relative error and the violation. Each peer runs in a process of its
own, and is stopped at the limit. Clarabel has its default tolerances.
"""

import argparse
import multiprocessing
import time
import warnings

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.special import expit, xlogy

import sn_sparse as sn
from benchmarks.common import table


def scattered(rng, height, width, per_row):
    rows = np.repeat(np.arange(height), per_row)
    entries = rng.standard_normal(rows.size), (rows, rng.integers(width, size=rows.size))
    return sp.csr_matrix(sp.coo_matrix(entries, (height, width)))


class Problem:
    """Subclasses set `A`, and then plant a point and its multipliers."""

    psi, bounds = None, None

    def multipliers(self, rng):
        """Any sign for the first half, then positive for a quarter, and then zero."""
        height = self.A.shape[0]
        y = rng.standard_normal(height)
        y[height // 2 :] = np.abs(y[height // 2 :])
        y[3 * height // 4 :] = 0
        return y

    def plant(self, x, y):
        margins = self.A @ x
        self.lower = np.where(np.arange(y.size) < y.size // 2, margins, -np.inf)
        self.upper = margins + (y == 0) * 0.1 * margins.std()
        self.optimum = self.value(x)

    def error(self, x):
        inside = np.clip(self.A @ x, self.lower, self.upper)
        violation = np.max(np.abs(self.A @ x - inside) / (1 + np.abs(inside)))
        return max(abs(self.value(x) / self.optimum - 1), violation)


class Entropy(Problem):
    name, psi, bounds = (
        "Maximum entropy",
        sn.penalties.NonNegative(),
        scipy.optimize.Bounds(0, np.inf, True),
    )

    def __init__(self, width, height):
        rng = np.random.default_rng(0)
        self.A = sp.vstack(
            [np.ones(width), scattered(rng, height - 1, width, 5 * width // height)]
        ).tocsr()
        y = 0.5 * self.multipliers(rng)
        x = np.exp(-self.A.T @ y)
        self.plant(x / x.sum(), y)
        self.start = np.full(width, 1 / width)
        self.objective = sn.Oracle(self.value, self.gradient, hessian=self.hessian)

    def value(self, x):
        return xlogy(x, np.maximum(x, 0)).sum() if x.min() >= 0 else np.inf

    def gradient(self, x):
        return np.log(x) + 1

    def hessian(self, x):
        return sp.diags(1 / x, format="csr")

    def conic(self):
        """With the unknowns (x, t): the most of sum(t) with `x exp(t / x) <= 1`."""
        eye, zeros, ones = sp.identity(self.start.size), 0 * self.start, 0 * self.start + 1
        cones = [(sp.hstack([0 * eye, eye]), zeros), (sp.hstack([eye, 0 * eye]), zeros)]
        cones.append((sp.hstack([0 * eye, 0 * eye]), ones))
        return np.append(zeros, zeros), np.append(zeros, -ones), [cones], None


class Logistic(Problem):
    name = "Logistic fit"

    def __init__(self, width, height):
        rng = np.random.default_rng(0)
        self.A = scattered(rng, height, width, width // height)
        self.X = scattered(rng, width // 2, width, 20)
        self.signs = np.sign(self.X @ rng.standard_normal(width) + rng.standard_normal(width // 2))
        self.objective, self.start = sn.objectives.Logistic(self.X, self.signs), np.zeros(width)
        y = 0.3 * self.multipliers(rng)
        pull = self.A.T @ y
        tilted = scipy.optimize.minimize(
            lambda x: (self.value(x) + pull @ x, self.gradient(x) + pull),
            self.start,
            jac=True,
            method="L-BFGS-B",
            options={"ftol": 0, "gtol": 1e-7},
        )
        self.plant(tilted.x, y)

    def value(self, x):
        return np.logaddexp(0, -self.signs * (self.X @ x)).sum() + x @ x / 2

    def gradient(self, x):
        return x - self.X.T @ (self.signs * expit(-self.signs * (self.X @ x)))

    def hessian(self, x):
        return self.objective.hessian(x)

    def conic(self):
        """With (x, t, u, v): `exp(-t) <= u`, `exp(-margin - t) <= v` and `u + v <= 1`."""
        height, width = self.X.shape
        eye, margins = sp.identity(height), sp.diags(self.signs) @ self.X

        def rows(x=0, t=0, u=0, v=0, constant=0.0):
            return sp.hstack([x * margins, t * eye, u * eye, v * eye]), np.full(height, constant)

        one = rows(constant=1.0)
        cones = [[rows(t=-1), one, rows(u=1)], [rows(x=-1, t=-1), one, rows(v=1)]]
        sizes = [width, height, 2 * height]
        return (
            np.repeat([1.0, 0, 0], sizes),
            np.repeat([0, 1.0, 0], sizes),
            cones,
            rows(u=1, v=1)[0],
        )


def ours(problem):
    rows = sn.LinearConstraint(problem.A, problem.lower, problem.upper)
    result = sn.minimize(problem.objective, problem.start, psi=problem.psi, constraints=rows)
    return result.x if result.success else None


def trust_constr(problem):
    """It is stopped as soon as it is accurate enough, which it could not know."""
    rows = scipy.optimize.LinearConstraint(problem.A, problem.lower, problem.upper)
    return scipy.optimize.minimize(
        problem.value,
        problem.start,
        method="trust-constr",
        jac=problem.gradient,
        hess=problem.hessian,
        bounds=problem.bounds,
        constraints=rows,
        callback=lambda x, state: problem.error(x) <= 1e-6,
        options={"gtol": 0, "xtol": 1e-14, "barrier_tol": 1e-14, "maxiter": 10**4},
    ).x


def clarabel(problem):
    import clarabel

    ridge, q, triples, at_most_one = problem.conic()
    (height, width), equalities = problem.A.shape, int(np.sum(problem.lower == problem.upper))
    parts = [(sp.hstack([problem.A, sp.csr_matrix((height, q.size - width))]), problem.upper)]
    if at_most_one is not None:
        parts.append((at_most_one, np.ones(at_most_one.shape[0])))
    inequalities = sum(ends.size for _, ends in parts) - equalities
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
    for triple in triples:
        matrices, constants = zip(*triple, strict=True)
        order = np.arange(3 * constants[0].size).reshape(3, -1).T.ravel()
        parts.append((-sp.vstack(matrices, "csr")[order], np.concatenate(constants)[order]))
        cones += [clarabel.ExponentialConeT()] * constants[0].size
    A, b = sp.vstack([A for A, _ in parts], "csc"), np.concatenate([b for _, b in parts])
    A.eliminate_zeros()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solver = clarabel.DefaultSolver(sp.diags(ridge, format="csc"), q, A, b, cones, settings)
    x = np.array(solver.solve().x[:width])
    return x if problem.psi is None else np.maximum(x, 0)


def timed(solver, problem):
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            x = solver(problem)
        except Exception as error:  # a peer's own way to give up
            return f"failed: {type(error).__name__}"
    seconds = time.perf_counter() - start
    return "failed" if x is None else f"{seconds:.3g} s, error {problem.error(x):.0e}"


def within(limit, solver, problem):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(timed, (solver, problem)).get(limit)
        except multiprocessing.TimeoutError:
            return f"over {limit:g} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unknowns", type=int, default=100_000)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--limit", type=float, default=35.0, help="seconds for each peer")
    options, lines = parser.parse_args(), []
    for kind in Entropy, Logistic:
        problem = kind(options.unknowns, options.rows)
        ours(problem)  # loads the compiled kernels
        peers = [within(options.limit, peer, problem) for peer in (trust_constr, clarabel)]
        lines.append([problem.name, timed(ours, problem), *peers])
    print(table(["Problem", "sn-sparse", "trust-constr", "Clarabel"], lines))


if __name__ == "__main__":
    main()
