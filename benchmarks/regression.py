"""The regressors and `LinearSVC` beside glum and scikit-learn, at equal objective.

    SN_SPARSE_DATA=FOLDER python -m benchmarks.regression [frames] [searches] [fits]

A fit counts once its objective is within 1e-6 of the least that anyone found. Each of a peer's
solvers runs at the loosest of a ladder of tolerances that gets there, and the fastest stands in the
table. Ours runs at `tol=1e-3`, which proves that accuracy, and with its defaults, which prove 1e-8.
A search is judged by its final fit alone, and scikit-learn's begins at its default tolerance.
"""

import argparse
import math
import multiprocessing
import time
import warnings
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from sklearn import linear_model, svm
from sklearn.metrics import mean_tweedie_deviance

from benchmarks.common import read, table
from sn_sparse import estimators

ERROR = 1e-6
LADDER = [10.0**-digits for digits in range(1, 11)]
# A peer's fit is cut off at this multiple of our time, or at these seconds if that is later.
PATIENCE, LEAST_LIMIT = 5, 1.0
POWERS = {"PoissonRegressor": 1, "GammaRegressor": 2, "TweedieRegressor": 1.5}


@cache
def policies(height=600_000):
    """A frame like an insurer's: six categorical columns of uneven levels, and four numbers."""
    import pandas as pd

    generator, columns, z = np.random.default_rng(0), {}, np.zeros(height)
    for count in 2, 6, 11, 22, 50, 200:
        shares = 1 / np.arange(1, count + 1)
        codes = generator.choice(count, height, p=shares / shares.sum())
        columns[f"factor{count}"] = pd.Categorical(codes)
        z += generator.normal(0, 0.2, count)[codes]
    for name, mean, spread in ("age", 45, 14), ("bonus", 60, 15), ("power", 6, 2), ("area", 0, 1):
        columns[name] = generator.normal(mean, spread, height)
        z += 0.15 * (columns[name] - mean) / spread
    return pd.DataFrame(columns), z - 2, generator.uniform(0.1, 1, height)


def correlated(height, width):
    """Columns whose neighbours have a correlation of 0.6, of which 20 explain most of y."""
    generator = np.random.default_rng(0)
    X = generator.normal(size=(width, height))
    for j in range(1, width):
        X[j] = 0.6 * X[j - 1] + 0.8 * X[j]
    z = generator.normal(size=20) @ X[generator.choice(width, 20, replace=False)]
    return X.T.copy(), z + 0.5 * z.std() * generator.normal(size=height)


@cache
def load(name):
    if name[0].isdigit() and " x " in name:
        return correlated(*(int(size.replace(",", "")) for size in name.split(" x ")))
    X, y = read(name)
    return X.toarray() if X.nnz > 0.6 * math.prod(X.shape) else X, y


def draw(name, z, exposure=1.0):
    """Targets of this estimator's family, whose means are `exp(z)`."""
    generator = np.random.default_rng(1)
    if name == "GammaRegressor":
        return generator.gamma(2, np.exp(z) / 2)
    counts = generator.poisson(exposure * np.exp(z))
    return (counts if name == "PoissonRegressor" else generator.gamma(2 * counts, 0.5)) / exposure


@dataclass
class Row:
    name: str
    params: dict
    label: str
    X: object
    y: np.ndarray
    weights: object = None

    def ours(self, **params):
        return getattr(estimators, self.name)(**self.params | params)

    def objective(self, model):
        w, ours = np.ravel(model.coef_), self.ours()
        if self.name == "LinearSVC":
            slack = 1 - np.where(self.y > 0, 1, -1) * model.decision_function(self.X)
            w = np.append(w, model.intercept_)
            penalty = np.abs(w).sum() if ours.penalty == "l1" else w @ w / 2
            return (
                ours.C * (np.maximum(slack, 0) ** (1 if ours.loss == "hinge" else 2)).sum()
                + penalty
            )
        alpha = model.alpha_ if self.name.endswith("CV") else ours.alpha
        alpha /= self.y.size if self.name == "Ridge" else 1
        penalty = ours.l1_ratio * np.abs(w).sum() + (1 - ours.l1_ratio) * (w @ w) / 2
        deviance = partial(mean_tweedie_deviance, power=POWERS.get(self.name, 0))
        return (
            deviance(self.y, model.predict(self.X), sample_weight=self.weights) / 2
            + alpha * penalty
        )


def glum_peers(row):
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    family = {1: "poisson", 2: "gamma"}.get(POWERS[row.name], TweedieDistribution(1.5))
    settings = {name: row.params[name] for name in ("alpha", "l1_ratio")}
    return {
        "glum": lambda tol: GeneralizedLinearRegressor(
            family=family, link="log", gradient_tol=tol, **settings
        )
    }


def scikit_learn_peers(row):
    kind = svm.LinearSVC if row.name == "LinearSVC" else getattr(linear_model, row.name)
    is_narrow, is_dense = row.X.shape[1] <= 3000, isinstance(row.X, np.ndarray)
    if row.name == "Ridge":
        choices = "solver", ["cholesky"] * is_dense + ["lsqr", "sparse_cg"]
    elif row.name == "LinearSVC":
        choices = (
            "dual",
            [True] * ("penalty" not in row.params) + [False] * ("loss" not in row.params),
        )
    elif row.name in POWERS:
        choices = "solver", ["newton-cholesky"] * is_narrow + ["lbfgs"]
    elif row.name.endswith("CV"):
        choices = "precompute", ["auto"]
    else:
        choices = "precompute", [True] * (is_narrow and is_dense) + [False]

    def make(tol, choice):
        return kind(tol=tol, max_iter=10**5, **{choices[0]: choice}, **row.params)

    return {f"{choices[0]}={choice}": partial(make, choice=choice) for choice in choices[1]}


def time_fit(model, row, X, clock):
    """The least time of as many fits as take half a second, up to five."""
    times = []
    while len(times) < 5 and sum(times) < 0.5:
        start = clock()
        model.fit(X, row.y, sample_weight=row.weights)
        times.append(clock() - start)
    return min(times)


def climb(make, row, least, clock, pipe):
    """Report after each tolerance: None while the fit falls short, and then its time."""
    by_columns = row.name.startswith(("Lasso", "ElasticNet"))  # converted off the clock
    X = row.X
    if by_columns:
        X = np.asfortranarray(X) if isinstance(X, np.ndarray) else X.tocsc()
    for tol in LADDER[3 if row.name.endswith("CV") else 0 :]:
        model, start = make(tol), clock()
        model.fit(X, row.y, sample_weight=row.weights)
        seconds = clock() - start
        pipe.send(None)
        if (value := row.objective(model)) <= least(model) * (1 + ERROR):
            pipe.send(
                (min(seconds, time_fit(model, row, X, clock)) if seconds < 1 else seconds, value)
            )
            return
    pipe.send((math.inf, math.inf))


def time_peer(make, row, least, limit, clock):
    """In a process of its own, which is ended if one fit outlasts the limit."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=climb, args=(make, row, least, clock, writer))
    process.start()
    writer.close()
    found = None
    while found is None and reader.poll(1.2 * limit + 0.7):
        found = reader.recv()
    process.kill()
    process.join()
    return found or (math.inf, math.inf)


def compare(row, peers, clock):
    model = row.ours().fit(row.X, row.y, row.weights)  # also compiles
    default, value = time_fit(model, row, row.X, clock), row.objective(model)
    ours = time_fit(row.ours(tol=math.sqrt(ERROR)), row, row.X, clock)

    def least(theirs):
        if getattr(theirs, "alpha_", None) is None or np.isclose(
            theirs.alpha_, model.alpha_, atol=0
        ):
            return value
        return row.objective(row.ours(alphas=[theirs.alpha_]).fit(row.X, row.y))

    limit, times = max(LEAST_LIMIT, PATIENCE * default), {}
    for name, make in peers(row).items():
        wall = min([limit, *times.values()]) * (1 if clock is time.perf_counter else 5)
        times[name], theirs = time_peer(make, row, least, wall, clock)
        assert row.name.endswith("CV") or value <= theirs * (1 + ERROR), f"{name} ends lower"
    best = min(times, key=times.get)
    peer, over = times[best], ""
    if peer == math.inf:
        best, peer, over = "none finished", limit, "> "
    settings = ", ".join(f"{name}={value}" for name, value in row.params.items())
    figures = f"{over}{peer:.3g}", f"{over}{peer / ours:.1f}x", f"{over}{peer / default:.1f}x"
    return f"{row.name}({settings})", row.label, f"{ours:.3g}", f"{default:.3g}", best, *figures


def frames():
    frame, z, exposure = policies()
    for name, power in POWERS.items():
        for alpha, l1_ratio in (1e-4, 0.0), (1e-4, 0.5):
            params = {"alpha": alpha, "l1_ratio": l1_ratio} | (
                {"power": power} if power % 1 else {}
            )
            yield Row(name, params, "600,000 policies", frame, draw(name, z, exposure), exposure)


def searches():
    wide = "200 x 10,000", "leukemia_allaml.gz", "dexter"
    for label in *wide, "100,000 x 200", "5,000 x 1,000", "a9a":
        yield Row("LassoCV", {}, label, *load(label))
    for label in "200 x 10,000", "100,000 x 200":
        yield Row("ElasticNetCV", {}, label, *load(label))


def fits():
    for label in "100,000 x 200", "200 x 10,000", "abalone_onehot", "a9a", "imdb_tfidf.gz":
        X, y = load(label)
        yield Row("Ridge", {}, label, X, y)
        alpha = float(f"{np.abs(X.T @ (y - y.mean())).max() / y.size / 50:.1g}")
        yield Row("Lasso", {"alpha": alpha}, label, X, y)
        if label != "imdb_tfidf.gz":
            yield Row("ElasticNet", {"alpha": alpha}, label, X, y)
    for label in "100,000 x 200", "a9a", "rcv1_vw1000":
        X, y = load(label)
        z = X @ np.random.default_rng(2).normal(size=X.shape[1])
        for name, power in POWERS.items():
            params = {"alpha": 1e-4} | ({"power": power} if power % 1 else {})
            yield Row(name, params, label, X, draw(name, 0.7 * (z - z.mean()) / z.std()))
    for label in "a9a", "german.numer", "rcv1_vw1000":
        for params in {}, {"penalty": "l1"}, {"loss": "hinge"}:
            yield Row("LinearSVC", params, label, *load(label))


TABLES = {
    "frames": (frames, glum_peers, "From the frame to the fit, beside glum."),
    "searches": (searches, scikit_learn_peers, "Beside scikit-learn."),
    "fits": (fits, scikit_learn_peers, "Beside scikit-learn."),
}
HEADER = (
    "Model",
    "Data",
    "Ours (s)",
    "Defaults (s)",
    "Best peer",
    "Its time (s)",
    "Lead",
    "Lead, defaults",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(TABLES)}; by default all")
    parser.add_argument("--only", default="", help="rows whose model and data hold this text")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn|glum")
    clock = time.process_time if arguments.cpu else time.perf_counter
    for name in arguments.tables or TABLES:
        rows, peers, caption = TABLES[name]
        print(f"\n{caption}\n\n{table(HEADER, [])}", end="")
        for row in rows():
            if arguments.only in f"{row.name} {row.label}":
                print(f"| {' | '.join(compare(row, peers, clock))} |", flush=True)


if __name__ == "__main__":
    main()
