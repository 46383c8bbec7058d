"""Hashed clicks, lasso paths and the group lasso, beside LIBLINEAR, adelie and scikit-learn.

    SN_SPARSE_DATA=FOLDER python -m benchmarks.sparse_models [clicks] [paths] [groups] [--seed N]

Every fit must be within 1e-6 of the least objective, which is recomputed here; on a path, every one
of its 100 fits. Each solver runs at the loosest of its tolerances that gets there. Peers get the
data in the order that they like, off the clock, and adelie the better of one thread and two. For a
single group lasso it also gets the best of three lengths of path. `clicks` works as `shapes` does.
"""

import argparse
import math
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp

import sn_sparse as sn
from sn_sparse.estimators import Lasso, LogisticRegression, regularization_path

from . import shape_data, shape_peers, shapes
from .common import best_time, read, table
from .shape_cells import Problem

ERROR = 1e-6
HEADER = ["Ours", "Defaults", "Peer", "Its time", "Lead", "Lead, defaults"]


def seconds_to_reach(fit, tolerances, values, least):
    """At the first tolerance whose weights and intercepts are accurate."""
    for tolerance in tolerances:
        seconds, result = best_time(partial(fit, tolerance), 1)
        if len(result[1]) == least.size and (values(*result) <= least * (1 + ERROR)).all():
            return min(seconds, best_time(partial(fit, tolerance), 4 if seconds < 1 else 1)[0])
    return math.inf


def compare(ours, tolerances, peers, values):
    """`ours(None)` has the defaults. A peer is a name, a fit and its tolerances."""
    least = values(*ours(None))
    defaults = best_time(partial(ours, None))[0]
    own = min(defaults, seconds_to_reach(ours, tolerances, values, least))
    theirs, name = min((seconds_to_reach(*peer, values, least), name) for name, *peer in peers)
    leads = (f"{theirs / own:.2f}x", f"{theirs / defaults:.2f}x")
    return [f"{own:.3f}", f"{defaults:.3f}", name, f"{theirs:.3f}", *leads]


def adelie_peers(X, y, alphas, kept=slice(None), *, binomial=False, **settings):
    import adelie as ad

    X = X.tocsc().astype(float) if sp.issparse(X) else np.asfortranarray(X, float)
    loss = (ad.glm.binomial if binomial else ad.glm.gaussian)(y.astype(float))
    settings |= {"lmda_path": alphas, "early_exit": False, "progress_bar": False}

    def fit(threads, tolerance):
        matrix = (ad.matrix.sparse if sp.issparse(X) else ad.matrix.dense)(X, n_threads=threads)
        tolerances = {"tol": tolerance, "irls_tol": tolerance}
        state = ad.grpnet(matrix, loss, n_threads=threads, **tolerances, **settings)
        return state.betas[kept], state.intercepts[kept]

    return [("adelie", partial(fit, threads), 10.0 ** -np.arange(7, 15)) for threads in (1, 2)]


def lasso_path_peer(X, y, alphas):
    from sklearn.linear_model import lasso_path

    means, centered = X.mean(axis=0), np.asfortranarray(X - X.mean(axis=0))

    def fit(tolerance):
        _, weights, _ = lasso_path(centered, y - y.mean(), alphas=alphas, tol=tolerance)
        return weights.T, y.mean() - means @ weights

    return "scikit-learn", fit, 10.0 ** -np.arange(3, 11)


def path_row(X, y, *, binomial):
    height = y.size
    alphas = np.abs(X.T @ (y - y.mean())).max() / height * np.geomspace(1, 0.01, 100)

    def ours(tolerance):
        settings = {} if tolerance is None else {"tol": tolerance}
        if binomial:
            model = LogisticRegression(l1_ratio=1, **settings)
            path = regularization_path(model, X, y, Cs=1 / (height * alphas))
        else:
            path = regularization_path(Lasso(**settings), X, y, alphas)
        return path.coefs, path.intercepts

    def values(weights, intercepts):
        weights = sp.csr_matrix(weights.reshape(alphas.size, -1))
        margins = weights @ X.T
        margins = (margins.toarray() if sp.issparse(X) else margins) + intercepts.reshape(-1, 1)
        losses = np.logaddexp(0, margins) - y * margins if binomial else (margins - y) ** 2 / 2
        return losses.mean(axis=1) + alphas * np.ravel(abs(weights).sum(axis=1))

    peers = adelie_peers(X, y, alphas, binomial=binomial, penalty=np.ones(X.shape[1]))
    if height > X.shape[1] and not binomial:
        peers = [lasso_path_peer(X, y, alphas)]
    return compare(ours, [1e-2, 1e-3], peers, values)


def linear_target(rng, X):
    signal = X[:, rng.choice(X.shape[1], 30)] @ rng.standard_normal(30)
    return signal / signal.std() + 0.2 * rng.standard_normal(len(X))


def paths(rng):
    wide, tall = shape_data.genes(rng, 500, 50_000), shape_data.embeddings(rng, 50_000, 384)
    sets = {"500 x 50,000": (wide, linear_target(rng, wide))}
    for name, file in ("leukemia", "leukemia_allaml.gz"), ("dexter", "dexter"):
        X, labels = read(file)
        sets[name] = X.toarray() if name == "leukemia" else X, labels - labels.mean()
    rows = []
    for name, (X, y) in sets.items():
        rows.append([f"{name}, lasso", *path_row(X, y, binomial=False)])
        rows.append([f"{name}, logistic", *path_row(X, 1.0 * (y > 0), binomial=True)])
    for name, X in (
        ("genes", shape_data.genes(rng, 50_000, 384)),
        ("embeddings", tall.astype(float)),
    ):
        row = path_row(X, linear_target(rng, X), binomial=False)
        rows.append([f"50,000 x 384 {name}, lasso", *row])
    print(table(["Path", *HEADER], rows))


def group_row(X, y, groups, share):
    def norms(v):
        return np.linalg.norm(v[groups], axis=1)

    first = norms(X.T @ y).max()

    def ours(tolerance):
        f, psi = sn.objectives.LeastSquares(X, y), sn.penalties.GroupLasso(groups, share * first)
        return sp.csr_matrix(sn.minimize(f, psi=psi, ftol=tolerance).x), np.zeros(1)

    def values(weights, _):
        x = weights.toarray()[0]
        return np.array([np.sum((X @ x - y) ** 2) / 2 + share * first * norms(x).sum()])

    settings = {"groups": groups[:, 0], "penalty": np.ones(len(groups)), "intercept": False}
    peers = []
    for steps in 3, 6, 12:
        alphas = first / y.size * np.geomspace(1, share, steps + 1)[1:]
        peers += adelie_peers(X, y, alphas, slice(-1, None), **settings)
    return compare(ours, 10.0 ** -np.arange(2, 7), peers, values)


def groups(rng):
    X = shape_data.genes(rng, 500, 20_000)
    y, members = linear_target(rng, X), np.arange(20_000).reshape(-1, 10)
    rows = [[share, *group_row(X, y, members, share)] for share in (0.3, 0.1, 0.03, 0.01)]
    print(table(["Weight, over the one that frees a group", *HEADER], rows))


def clicks(rng):
    def problem(rows, l1_ratio):
        own = np.random.default_rng(seed)
        X = shape_data.clicks(own, rows, 2**20)
        y = shape_data.labels(own, X, 2, rare=True)
        return Problem(X, y, shape_data.weights(own, y), 0.1, l1_ratio, "penalized")

    seed, clock, rows = rng.integers(2**32), shapes.Clock(), []
    peers = {name: shape_peers.PEERS[name][1] for name in ("LIBLINEAR dual", "LIBLINEAR")}
    for name, l1_ratio in ("L1", 1.0), ("L2", 0.0):
        r = shapes.race(problem(250_000, l1_ratio), peers, clock, 20 if l1_ratio else 6)
        times = [f"{r.ours:.2f}", f"{r.defaults:.2f}", r.peer or "cut off", f"{r.theirs:.2f}"]
        large = problem(2_000_000, l1_ratio)
        seconds, memory = clock.time(partial(shapes.peak_memory, partial(shapes.fit_ours, large)))
        sizes = [f"{r.memory:.1f}x", f"{seconds:.1f}", f"{memory / large.bytes:.1f}x"]
        print(f"    {name}: {times} {sizes}", flush=True)
        rows.append([name, *times, r.shown(r.ours), r.shown(r.defaults), *sizes])
    print(table(["Clicks", *HEADER, "Memory", "Seconds at 2e6 rows", "Memory there"], rows))


def main():
    tables = {"clicks": clicks, "paths": paths, "groups": groups}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.tables or tables:
        tables[name](np.random.default_rng(options.seed))


if __name__ == "__main__":
    main()
