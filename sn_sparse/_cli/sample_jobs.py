"""Small jobs of the kinds that users run. Running them compiles the kernels that those need.

They go through public entry points, so new kernels are found without being listed. A
kernel is compiled for each storage of the data, and the solver's route depends on their shape.
"""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.work import Work
from ..objectives._shared_ascent import SharedAscent
from .console import Console

sn = import_module("sn_sparse")
_Command = Callable[[list[str], Console], object]
# Rows, columns and entries in a row: for Gram matrices, products, the rows' space, rare columns.
_SHAPES = (2000, 20, 6), (3000, 2500, 30), (100, 6000, 150), (600, 120_000, 100)
_STEPS = 10  # by then a run has taken the routes that it usually does


def sample_jobs(run_command: _Command) -> Iterator[tuple[str, Callable[[], None]]]:
    for storage in "sparse", "binary", "dense":
        yield f"the commands on {storage} data", partial(_commands, run_command, storage)
        for dtype in (np.float64, np.float32)[: 1 + (storage != "binary")]:
            title = f"linear models on {storage} {dtype.__name__} data"
            yield title, partial(_linear_models, storage, dtype)
            if find_spec("sklearn"):
                yield f"paths on {storage} {dtype.__name__} data", partial(_paths, storage, dtype)
    yield "the sweeps of MPI ranks", _shared_sweeps
    yield "penalties and oracles", _penalties
    yield "sparse Hessians", _sparse_hessians
    yield "Hessians that offer only products", _operators
    yield "feasibility", _feasibility
    yield "constraints and composed penalties", _constraints


def _samples(storage: str) -> Iterator[tuple[Any, Any]]:
    """Matrices with common and rare columns, and noisy scores that a linear model explains."""
    rng = np.random.default_rng(0)
    for rows, columns, per_row in _SHAPES[: -1 if storage == "dense" else None]:
        if storage == "dense":
            X = rng.standard_normal((min(rows, 1000), min(columns, 600)))
        else:
            in_rows = np.repeat(np.arange(rows), per_row)
            in_columns = (columns * rng.random(in_rows.size) ** 3).astype(int)
            X = sp.csr_matrix((rng.random(in_rows.size), (in_rows, in_columns)), (rows, columns))
            X.data **= storage != "binary"
        scores = X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(X.shape[0])
        yield X, (scores - np.median(scores)) / scores.std()


def _commands(run_command: _Command, storage: str) -> None:
    with tempfile.TemporaryDirectory(prefix="sn-sparse-") as folder:
        data, model, saved = (os.path.join(folder, name) for name in ("data", "model", "saved"))
        for X, scores in _samples(storage):
            labels = np.digitize(scores, [-1, 0, 1])
            with open(data, "w") as stream:
                for row, label in zip(sp.csr_matrix(X), labels, strict=True):
                    entries = map("{}:{:.3g}".format, row.indices + 1, row.data)
                    print(label, *entries, file=stream)
            train = ["train", "--max-iter", str(_STEPS)]
            jobs = [[*train, "-s", solver, data, model] for solver in ("11", "5", "2", "6", "0")]
            jobs += [
                ["predict", "-b", "1", data, model, os.devnull],
                [*train, "-v", "2", "-B", "1", "-R", "-s", "6", data],
                [*train, "-e", "0.01", "-c", "100", "-B", "1", "--checkpoint", saved, data, model],
            ]
            if X.shape[1] == _SHAPES[0][1]:
                jobs.append(["train", "-s", "11", "-C", "-p", "0.01", data])
                jobs.append(["train", "-s", "6", "-C", "-c", "512", "-v", "2", "-B", "1", data])
                jobs.append([*train, "-s", "3", data, model])
            for words in jobs:
                run_command(words, Console(silent=True))
            os.remove(saved)


def _linear_models(storage: str, dtype: type) -> None:
    objectives, lasso = sn.objectives, sn.penalties.L1(1.0)
    for X, scores in _samples(storage):
        X, signs, classes = X.astype(dtype), np.sign(scores + 1e-9), np.digitize(scores, [-1, 0, 1])
        for kind, y in (
            (objectives.Logistic, signs),
            (objectives.SquaredHinge, signs),
            (objectives.Multinomial, classes),
            (objectives.Poisson, classes),
            (objectives.LeastSquares, scores),
            (objectives.Huber, scores),
            (objectives.SquaredEpsilonInsensitive, scores),
        ):
            sn.minimize(kind(X, y, l2=0.01), max_iter=_STEPS)
            sn.minimize(kind(X, y, l2=1.0, intercept=True), max_iter=_STEPS)
            sn.minimize(kind(X, y, l2=0.0), psi=lasso, max_iter=_STEPS)
        sn.minimize(objectives.Logistic(X, classes / 3), max_iter=_STEPS)  # shares of successes
        for psi in None, lasso:  # the route of several ranks, and of hard problems late in a fit
            objective = objectives.Logistic(X, signs)
            sn.minimize(objective, psi=psi, solver="cg", preconditioner="jacobi", max_iter=_STEPS)
        sn.minimize(objectives.Logistic(X, signs, intercept=True), solver="cg", max_iter=_STEPS)
        groups = sn.penalties.GroupLasso(np.arange(X.shape[1]).reshape(-1, 4), 5.0)
        sn.minimize(objectives.LeastSquares(X, scores), psi=groups, max_iter=2)
        if sp.issparse(X):
            _sweeps_of_ranks(objectives.Logistic(X, signs))
        if find_spec("sklearn"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that a fit was cut short
                sn.estimators.TweedieRegressor(power=1.5, max_iter=_STEPS).fit(X, classes)
                for y in signs, classes:
                    for l1_ratio in 0.0, 1.0:
                        model = sn.estimators.LogisticRegression(l1_ratio=l1_ratio, max_iter=_STEPS)
                        model.fit(X, y).predict_proba(X)


def _sweeps_of_ranks(objective: Any) -> None:
    """No public entry point gets here in a single process."""
    design, rows, _, ridge = objective._stored_rows()
    if ascent := SharedAscent.of(design, rows, ridge, None, np.zeros(design.shape[0])):
        ascent.run(1e-3, Work())


def _paths(storage: str, dtype: type) -> None:
    """With no limit on steps, which would leave screening out. Wide dense data get a sketch."""
    samples = [(X, scores) for X, scores in _samples(storage) if X.shape[0] <= 2000]
    if storage == "dense":
        X = np.random.default_rng(0).standard_normal((100, 8000))
        samples.append((X, X[:, 0]))
    for X, scores in samples:
        sn.estimators.LassoCV(alphas=10, eps=0.3, cv=2).fit(X.astype(dtype), scores)
        sn.estimators.Lasso(0.3).fit(X.astype(dtype), scores)
    if storage != "dense":
        X, scores = samples[-1]
        sn.estimators.LinearSVC(loss="hinge", tol=0.1).fit(X.astype(dtype), scores > 0)


def _shared_sweeps() -> None:
    """No public entry point reaches these in one process."""
    for storage, dtype in ("sparse", np.float64), ("sparse", np.float32), ("binary", np.float64):
        *_, (X, scores) = _samples(storage)
        f = sn.objectives.Logistic(X.astype(dtype), scores > 0)
        for design in f._design, f._design.select_columns(np.arange(1000)):  # two types of index
            ridge, margins = np.ones(design.shape[1]), np.zeros(scores.size)
            SharedAscent(design, f._rows, ridge, 0.0, margins).run(1e-3, Work())


def _penalties() -> None:
    (X, scores), penalties = next(_samples("sparse")), sn.penalties
    dim = X.shape[1]
    own = sn.Oracle(lambda x: np.sum(np.exp(x) - 2 * x), lambda x: np.exp(x) - 2, dim=dim)
    for objective in (
        own,
        sn.objectives.LeastSquares(X, scores),
        sn.objectives.SoftMaximum(X, scores, 1.0),
        sn.objectives.PolytopeFeasibility(X, scores),
        sn.objectives.PowerChain(dim, 3),
    ):
        for psi in (
            None,
            penalties.L1(np.linspace(0, 1, dim)),
            penalties.ElasticNet(0.1, 0.1),
            penalties.Box(0, 1),
            penalties.Ball(),
            penalties.Simplex(),
            penalties.GroupLasso(np.arange(dim).reshape(-1, 2), 0.1),
        ):
            sn.minimize(objective, psi=psi, max_iter=_STEPS)


def _sparse_hessians() -> None:
    problem = sn.gallery.NonlinearDiffusion((40, 40))
    for preconditioner in ["auto", "ic", *(["amg"] if find_spec("pyamg") else [])]:
        sn.minimize(problem, preconditioner=preconditioner, max_iter=_STEPS)
    sn.minimize(problem, solver="cholesky", max_iter=_STEPS)
    sn.minimize(problem, psi=sn.penalties.NonNegative(), max_iter=_STEPS)


def _operators() -> None:
    """A stencil, a graph whose pattern has to be hashed, and a dense Hessian."""
    X, scores = next(_samples("dense"))
    graph = sp.random(1000, 1000, 0.002, random_state=0)
    for f in (
        sn.gallery.NonlinearDiffusion((40, 40)),
        sn.gallery.GraphPLaplacian(graph + graph.T, mass=1e-3),
        sn.objectives.Huber(X, scores),
    ):
        for hessp in None, lambda x, v, f=f: f.hessian(x) @ v:
            for psi in None, sn.penalties.NonNegative():
                oracle = sn.Oracle(f.value, f.gradient, hessp=hessp, dim=f.dim)
                sn.minimize(oracle, psi=psi, max_iter=3 * _STEPS)


def _constraints() -> None:
    penalties = sn.penalties
    for storage in "sparse", "binary", "dense":
        X, scores = next(_samples(storage))
        f, rows = sn.objectives.LeastSquares(X, scores), sn.LinearConstraint(X[:5], 0.0, 1.0)
        fused = penalties.TotalVariation(f.dim) + penalties.L1()
        for psi in None, fused, penalties.TotalVariation((4, f.dim // 4)):
            for solver in "auto", "cg":
                sn.minimize(f, psi=psi, constraints=rows, solver=solver, max_iter=_STEPS)
    image = np.random.default_rng(0).random((60, 60))
    near = sn.objectives.Quadratic(sp.identity(image.size), -image.ravel())
    for isotropic in True, False:
        sn.minimize(near, psi=penalties.TotalVariation(image.shape, 0.2, isotropic))


def _feasibility() -> None:
    for storage in "sparse", "binary", "dense":
        A, scores = next(_samples(storage))
        inside = A @ np.ones(A.shape[1])
        sn.find_feasible(A, inside, lower=inside - abs(scores), bounds=(0, None))
        sn.find_feasible(A, scores, lower=scores)
        sn.project(np.zeros(A.shape[1]), A, inside, bounds=(0, None), max_iter=_STEPS)
    chain = sp.diags([1.0, -1.001], [0, 1], (500, 501), format="csr")  # it needs factors
    sn.find_feasible(chain, 1.0, lower=1.0, bounds=(0, 100))
    halving = sp.diags([1.0, -2.0], [0, 1], (30, 31), format="csr")  # refuted by tightening bounds
    sn.find_feasible(halving, None, lower=0.0, bounds=(1, 2.0**29))
    sn.find_feasible(chain[:200], 1.0, lower=1.0, bounds=(0, 100), irreducible=True)
