"""`LogisticRegression` beside scikit-learn's: fits, their accuracy, and paths.

    SN_SPARSE_DATA=FOLDER python -m benchmarks.estimator [fits] [news20] [accuracy] [paths]

Ours runs at the loosest `tol` that ends within a relative error of 1e-6, and with its defaults,
which prove 1e-8. Each of scikit-learn's solvers gets the faster storage, and no stopping rule of
its own: it is timed to its first point within 1e-6, or cut off once it is past the target ratio or
slower than another solver.
"""

import argparse
import math
import os
import time
import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.special import log_softmax
from sklearn import linear_model
from sklearn.linear_model._linear_loss import LinearModelLoss

import sn_sparse as sn
from sn_sparse.estimators import LogisticRegression, logistic_regression_path

ERROR = 1e-6
FITS = ["letter.scale", "dna.scale", "a9a", "w8a", "german.numer", "imdb_tfidf.gz"]
ACCURACY = [
    *("australian", "breast-cancer", "german.numer", "svmguide1", "heart_scale", "mushrooms"),
    *("a9a", "w8a", "dexter", "leukemia_allaml.gz", "rcv1_vw1000", "imdb_tfidf.gz"),
    *("dna.scale", "letter.scale"),
]
PATHS = [
    *((name, 0.0, -4, 4) for name in ("a9a", "w8a", "rcv1_vw1000", "dna.scale", "letter.scale")),
    ("imdb_tfidf.gz", 0.0, -2, 2),
    ("a9a", 1.0, -3, 1),
    ("rcv1_vw1000", 1.0, -1, 3),
]


class Finished(Exception):
    """Ends a peer's run from inside its loss."""


@cache
def load(name):
    X, y = sn.read_libsvm(Path(os.environ["SN_SPARSE_DATA"], "libsvm", name))
    return X.toarray() if X.nnz > 0.6 * math.prod(X.shape) else X, y


def timed(action, budget=1.0):
    """The result, and the best time of as many runs as fit the budget, up to five."""
    times = []
    while len(times) < 5 and sum(times) < budget:
        start = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - start)
    return result, min(times)


def objective(model, X, y):
    scores = model.decision_function(X)
    scores = np.column_stack([0 * scores, scores]) if scores.ndim == 1 else scores
    logs = log_softmax(scores, axis=1)[np.arange(y.size), np.searchsorted(model.classes_, y)]
    return (model.coef_**2).sum() / 2 - logs.sum()


def time_by_loss(solver, X, y, target, limit):
    """Seconds until the solver first evaluates a point at or below the target."""
    start, reached = time.perf_counter(), []

    def watched(method):
        def call(*arguments, **options):
            result = method(*arguments, **options)
            seconds = time.perf_counter() - start
            if y.size * (result[0] if isinstance(result, tuple) else result) <= target:
                reached.append(seconds)
            if reached or seconds > limit:
                raise Finished
            return result

        return call

    methods = {name: watched(getattr(LinearModelLoss, name)) for name in ("loss", "loss_gradient")}
    with patch.multiple(LinearModelLoss, **methods), suppress(Finished):
        linear_model.LogisticRegression(solver=solver, tol=0, max_iter=10**6).fit(X, y)
    return min(reached, default=math.inf)


def time_by_epochs(solver, X, y, target, limit):
    """The same for a compiled solver: as many epochs as the limit allows, then ever fewer."""
    model = linear_model.LogisticRegression(solver=solver, tol=0, max_iter=3, random_state=0)
    epochs, best = 3 * limit / timed(lambda: model.fit(X, y), 1e-9)[1], math.inf
    while epochs >= 1:
        _, seconds = timed(lambda: model.set_params(max_iter=int(epochs)).fit(X, y), 1e-9)  # noqa: B023
        if objective(model, X, y) > target:
            break
        epochs, best = 0.8 * epochs, seconds
    return best


def time_ours(X, y, target):
    for tol in np.sqrt([1e-4, 1e-5, ERROR]):
        model, seconds = timed(partial(LogisticRegression(tol=tol).fit, X, y))
        if objective(model, X, y) <= target:
            return seconds
    return math.inf


def compare_fits(names):
    print("| Data | Ours (s) | Defaults (s) | Best peer | Its time (s) | Lead | Lead, defaults |")
    print("|---|---|---|---|---|---|---|")
    for name in names:
        X, y = load(name)
        target = objective(LogisticRegression().fit(X, y), X, y) * (1 + ERROR)  # also compiles
        model, default = timed(partial(LogisticRegression().fit, X, y))
        ours = time_ours(X, y, target)
        limit = max(2.2 * default, 5.0)
        timers = {"newton-cg": time_by_loss, "lbfgs": time_by_loss}
        if model.coef_.size < 5000:
            timers["newton-cholesky"] = time_by_loss
        times = {}
        for solver, timer in (timers | {"sag": time_by_epochs}).items():
            times[solver] = timer(solver, X, y, target, min([limit, *times.values()]))
            if times[solver] < 1:
                times[solver] = min(times[solver], timer(solver, X, y, target, times[solver]))
        best = min(times, key=times.get)
        peer, over = times[best], ""
        if peer == math.inf:
            best, peer, over = "none finished", limit, "> "
        row = f"{best} | {over}{peer:.3g} | {over}{peer / ours:.1f}x | {over}{peer / default:.1f}x"
        print(f"| {name} | {ours:.3g} | {default:.3g} | {row} |", flush=True)
    print("\nRequired on letter and news20: a lead of 2x.")


def compare_probabilities():
    print("| Data | Largest difference from a converged scikit-learn | Target |\n|---|---|---|")
    for name in ACCURACY:
        X, y = load(name)
        ours = LogisticRegression().fit(X, y).predict_proba(X)
        if narrow := X.shape[1] < 500:  # its Newton solver gives up on means far from zero
            X = np.asarray(X - X.mean(axis=0))
        solver = "newton-cholesky" if narrow else "newton-cg"
        theirs = linear_model.LogisticRegression(solver=solver, tol=1e-11, max_iter=500).fit(X, y)
        print(f"| {name} | {abs(ours - theirs.predict_proba(X)).max():.0e} | 1e-03 |", flush=True)


def compare_paths():
    print("| Data | l1_ratio | C | Path (s) | 20 cold fits (s) | Share | Target |")
    print("|---|---|---|---|---|---|---|")
    for name, l1_ratio, low, high in PATHS:
        (X, y), Cs = load(name), np.logspace(low, high, 20)
        logistic_regression_path(X, y, Cs, l1_ratio=l1_ratio)  # compiles
        _, path = timed(partial(logistic_regression_path, X, y, Cs, l1_ratio=l1_ratio))
        cold = sum(timed(partial(LogisticRegression(C, l1_ratio).fit, X, y), 0.05)[1] for C in Cs)
        figures = f"{path:.2f} | {cold:.2f} | {path / cold:.2f}"
        print(f"| {name} | {l1_ratio:g} | 1e{low} to 1e{high} | {figures} | 0.5 |", flush=True)


def main():
    tables = {
        "fits": partial(compare_fits, FITS),
        "news20": partial(compare_fits, ["news20.bz2"]),
        "accuracy": compare_probabilities,
        "paths": compare_paths,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}; by default all")
    warnings.filterwarnings("ignore", module="sklearn|scipy")
    for name in parser.parse_args().tables or tables:
        tables[name]()
        print()


if __name__ == "__main__":
    main()
