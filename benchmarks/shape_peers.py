"""The peers of the wide benchmark.

Each takes a problem, and returns None if it cannot pose it. Otherwise it converts the data to the
form that it likes best, off the clock, and returns `fit(tolerance) -> coef, intercept`.
"""

import importlib
import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

# Beyond this many unknowns, a solver that forms the Hessian is out of the race.
_DENSE_ORDER = 3000


def _with_ones(peer):
    """Lets a peer with only a free intercept pose a penalized one, as a column of ones."""

    def prepare(problem):
        if problem.intercept != "penalized":
            return peer(problem)
        X, ones = problem.X, np.ones((problem.y.size, 1), problem.X.dtype)
        X = sp.hstack([X, ones], "csr") if sp.issparse(X) else np.hstack([X, ones])
        fit = peer(replace(problem, X=X, intercept="no"))
        return fit and (lambda tolerance: np.split(np.ravel(fit(tolerance)[0]), [-1]))

    return prepare


def _by_columns(X):
    return X.tocsc().astype(float) if sp.issparse(X) else np.asfortranarray(X, float)


def liblinear(problem, *, dual):
    kind = {(0.0, False): 0, (0.0, True): 7, (1.0, False): 6}.get((problem.l1_ratio, dual))
    if kind is None or problem.classes > 2 or (dual and problem.intercept == "free"):
        return None
    if problem.weights is not None:  # only scikit-learn's copy of it takes those
        if problem.intercept == "free":
            return None
        return scikit_learn(problem, solver="liblinear", dual=dual)
    from liblinear import liblinearutil

    width, has_bias = problem.X.shape[1], problem.intercept != "no"
    data = liblinearutil.problem(problem.y, sp.csr_matrix(problem.X, dtype=float))
    bias = {"no": "", "penalized": "-B 1", "free": "-B 1 -R"}[problem.intercept]
    data.set_bias(1 if has_bias else -1)

    def fit(tolerance):
        model = liblinearutil.train(data, f"-q -s {kind} -c {problem.C} -e {tolerance} {bias}")
        w = np.ctypeslib.as_array(model.w, (model.nr_feature + has_bias,))
        w = w * (1 if model.label[0] == 1 else -1)
        return np.pad(w[: model.nr_feature], (0, width - model.nr_feature)), has_bias * w[-1]

    return fit


def scikit_learn(problem, *, solver, **settings):
    from sklearn.linear_model import LogisticRegression

    order = problem.X.shape[1] * (problem.classes if problem.classes > 2 else 1)
    if (problem.l1_ratio and solver not in ("saga", "liblinear")) or (
        solver == "newton-cholesky" and order > _DENSE_ORDER
    ):
        return None
    settings |= {"C": problem.C, "l1_ratio": problem.l1_ratio, "solver": solver}
    settings |= {"fit_intercept": problem.intercept != "no", "max_iter": 10**5, "random_state": 0}
    scale = 1 if solver in ("saga", "liblinear") else 1e-2  # the others' is for a mean gradient

    def fit(tolerance):
        model = LogisticRegression(tol=scale * tolerance, **settings)
        model.fit(problem.X, problem.y, problem.weights)
        return model.coef_, model.intercept_

    return fit


def skglm(problem):
    if problem.classes > 2 or problem.weights is not None or not problem.l1_ratio:
        return None
    from skglm import SparseLogisticRegression

    X, alpha = _by_columns(problem.X), 1 / (problem.C * problem.y.size)
    settings = {"l1_ratio": problem.l1_ratio, "fit_intercept": problem.intercept == "free"}

    def fit(tolerance):
        model = SparseLogisticRegression(alpha, tol=tolerance * alpha, max_iter=200, **settings)
        model.fit(X, problem.y)
        return model.coef_, model.intercept_

    return fit


def glum(problem):
    if problem.classes > 2 or problem.X.shape[1] > _DENSE_ORDER:
        return None
    from glum import GeneralizedLinearRegressor

    X, alpha = _by_columns(problem.X), 1 / (problem.C * problem.row_weights.sum())
    settings = {"alpha": alpha, "l1_ratio": problem.l1_ratio, "family": "binomial"}
    settings |= {"fit_intercept": problem.intercept == "free", "max_iter": 1000}

    def fit(tolerance):
        model = GeneralizedLinearRegressor(gradient_tol=tolerance * alpha, **settings)
        model.fit(X, problem.y, problem.weights)
        return model.coef_, model.intercept_

    return fit


def adelie(problem):
    if problem.classes > 2 or not problem.l1_ratio:
        return None
    import adelie as ad

    X, total = _by_columns(problem.X), problem.row_weights.sum()
    X = ad.matrix.sparse(X) if sp.issparse(X) else X
    settings = {"alpha": problem.l1_ratio, "intercept": problem.intercept == "free"}
    settings |= {"early_exit": False, "progress_bar": False, "penalty": np.ones(X.shape[1])}
    # It screens columns along a path, and is faster with a short one than with none.
    path = np.array([8.0, 4.0, 2.0, 1.0]) / (problem.C * total)

    def fit(tolerance):
        loss = ad.glm.binomial(problem.y.astype(float), weights=problem.row_weights / total)
        tight = 1e-3 * tolerance**2
        state = ad.grpnet(X, loss, lmda_path=path, tol=tight, irls_tol=tight, **settings)
        if len(state.intercepts) < path.size:
            return np.zeros(X.shape[1]), math.nan
        return state.betas[-1].toarray(), state.intercepts[-1]

    return fit


def _from_scikit_learn(solver):
    return "sklearn.linear_model", _with_ones(partial(scikit_learn, solver=solver))


#: With the module that each needs. The likely winners come first, and shorten the others' turns.
PEERS = {
    "LIBLINEAR dual": ("liblinear.liblinearutil", partial(liblinear, dual=True)),
    "LIBLINEAR": ("liblinear.liblinearutil", partial(liblinear, dual=False)),
    "adelie": ("adelie", _with_ones(adelie)),
    "skglm": ("skglm", _with_ones(skglm)),
    **{
        name: _from_scikit_learn(name) for name in ("newton-cg", "newton-cholesky", "lbfgs", "saga")
    },
    "glum": ("glum", _with_ones(glum)),
}


def installed():
    """The peers that can be imported, and the names of the rest."""
    found = {}
    for name, (module, peer) in PEERS.items():
        try:
            importlib.import_module(module)
        except ImportError:
            continue
        found[name] = peer
    return found, [name for name in PEERS if name not in found]
