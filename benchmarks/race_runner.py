"""One solver on one case, in a process of its own, so that no thread pool outlives its turn.

Reads a pickled `(solver name, case, X, y, seconds)` from standard input. Tightens the solver's
tolerance until the relative error is at most 1e-6, and prints a JSON line for each run that gets
there. The process is killed once a single run takes longer than `seconds`.
"""

import json
import os
import pickle
import signal
import sys
import time
import warnings

import numpy as np

TARGET = 1e-6


def ours(case, X, y):
    import sn_sparse as sn

    def fit(tolerance):
        l1 = case.penalty == "l1"
        objective = sn.objectives.Logistic(X, y, C=case.C, l2=0.0 if l1 else 1.0)
        psi = sn.penalties.L1(1.0) if l1 else None
        return sn.minimize(objective, psi=psi, ftol=tolerance).x

    return fit


def ours_by_default(case, X, y):
    fit = ours(case, X, y)
    return lambda tolerance: fit(None)


def liblinear(kind, threads=""):
    def prepare(case, X, y):
        from liblinear import liblinearutil

        problem = liblinearutil.problem(y, X)  # its conversion is not on the clock

        def fit(tolerance):
            options = f"-s {kind} -c {case.C} -e {tolerance} -q {threads}"
            model = liblinearutil.train(problem, options)
            weights = np.ctypeslib.as_array(model.w, (model.nr_feature,)) * model.label[0]
            return np.pad(weights, (0, X.shape[1] - weights.size))

        return fit

    return prepare


def scikit_learn(solver):
    def prepare(case, X, y):
        from sklearn.linear_model import LogisticRegression

        if X.nnz > 0.15 * X.shape[0] * X.shape[1]:
            X = X.toarray()  # BLAS is faster there
        settings = {"C": case.C, "solver": solver, "fit_intercept": False, "max_iter": 10**5}
        return lambda tolerance: LogisticRegression(tol=tolerance, **settings).fit(X, y).coef_[0]

    return prepare


def skglm(case, X, y):
    from skglm import SparseLogisticRegression

    X = X.tocsc()
    settings = {"alpha": 1 / (case.C * y.size), "fit_intercept": False, "max_iter": 200}
    return lambda tolerance: (
        SparseLogisticRegression(tol=tolerance * settings["alpha"], **settings).fit(X, y).coef_[0]
    )


def celer(case, X, y):
    from celer import celer_path

    X = X.tocsc()
    settings = {"alphas": [1 / case.C], "max_iter": 200, "use_PN": True}
    return lambda tolerance: celer_path(X, y, "logreg", tol=tolerance, **settings)[1][:, 0]


_THREADS = f"-m {len(os.sched_getaffinity(0))}"
SOLVERS = {
    "sn-sparse": ours,
    "sn-sparse, defaults": ours_by_default,
    "multicore -s 0": liblinear(0, _THREADS),
    "LIBLINEAR -s 0": liblinear(0),
    "LIBLINEAR -s 7": liblinear(7),
    "newton-cholesky": scikit_learn("newton-cholesky"),
    "newton-cg": scikit_learn("newton-cg"),
    "lbfgs": scikit_learn("lbfgs"),
    "multicore -s 6": liblinear(6, _THREADS),
    "LIBLINEAR -s 6": liblinear(6),
    "skglm": skglm,
    "celer": celer,
}


def main():
    name, case, X, y, seconds = pickle.load(sys.stdin.buffer)
    X = X.copy()  # into NumPy's own memory, as a reader leaves it
    warnings.simplefilter("ignore")
    if name == "skglm":
        skglm(case, X[::50], y[::50])(0.1)  # compiles
    fit = SOLVERS[name](case, X, y)
    if name.startswith("sn-sparse"):
        fit(None)  # compiles, or loads compiled code

    def run(digits):
        signal.setitimer(signal.ITIMER_REAL, seconds)
        start = time.perf_counter()
        w = fit(10.0**-digits)
        elapsed = time.perf_counter() - start
        signal.setitimer(signal.ITIMER_REAL, 0)
        error = case.value(X, y, w) / case.optimum - 1
        if error <= TARGET:
            print(json.dumps({"seconds": elapsed, "digits": digits}), flush=True)
        time.sleep(0.1)  # lets the BLAS threads of that check fall asleep
        return elapsed, error

    before = np.inf
    for digits in range(3 if name.startswith("sn-sparse") else 1, 13):
        elapsed, error = run(digits)
        if error <= TARGET:
            looser = run(digits - 0.5)[1] <= TARGET
            for _ in range(4 if elapsed < 0.3 else 2 if elapsed < 1 else 0):
                run(digits - 0.5 * looser)
            return
        if elapsed > 2 and error > 0.9 * before:  # its own limit on iterations ends it
            return
        before = error


if __name__ == "__main__":
    main()
