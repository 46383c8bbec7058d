"""What each device earns: the time with it switched off, over the time with the defaults.

    python -m benchmarks.ablation

The two take turns, so that a slow spell of the machine falls on both, and the least time of each
counts. A fit that is cut off shows a lower bound. It takes under three minutes.
"""

from contextlib import nullcontext
from functools import partial, partialmethod
from unittest.mock import patch

import numpy as np
from scipy import sparse

import sn_sparse as sn
from benchmarks.common import best_time, read, speed_suite, table
from sn_sparse._operators.design import StoredDesign
from sn_sparse._steps.cg import ConjugateGradients
from sn_sparse.objectives import Logistic, Multinomial
from sn_sparse.objectives._dual_ascent import DualAscent
from sn_sparse.objectives._linear import LinearEvaluation
from sn_sparse.objectives._margins import MarginModel
from sn_sparse.objectives._multinomial import MultinomialEvaluation
from sn_sparse.objectives._multinomial_hessian import MultinomialHessian
from sn_sparse.objectives._multinomial_inverses import CenteredJacobi

# Seconds: for one fit, and after which a ratio gets no more turns.
LIMIT, ENOUGH = 4.0, 0.5
UNSEARCHED = {"line_search": False}
COLD = partialmethod(ConjugateGradients.__init__, warm_start=False)


def replaced(owner, name, value):
    return {}, patch.object(owner, name, value)


def constant(value):
    return property(lambda self: value)


BINARY = {
    "line search": (UNSEARCHED, nullcontext()),
    "line search and warm start": (UNSEARCHED, patch.object(ConjugateGradients, "__init__", COLD)),
    "line search and inexact rule": (UNSEARCHED, patch("sn_sparse._newton.run.KAPPA", 0.0)),
    "dual sweeps": replaced(DualAscent, "suits", staticmethod(lambda design: False)),
    "dense factors": ({"solver": "cg"}, nullcontext()),
    "half-Jacobi scaling": ({}, patch("sn_sparse._operators.gram.WIDE", 0)),
    "mean weight in that scaling": replaced(StoredDesign, "has_even_rows", constant(False)),
    "row sampling": ({}, patch("sn_sparse._operators.gram.sampled_rows", lambda *arguments: None)),
    "secant curvature": replaced(LinearEvaluation, "legacy", lambda self, length: None),
    "column merging": ({}, patch("sn_sparse.objectives._linear.compressed", lambda design: None)),
    "threads": ({"threads": 1}, nullcontext()),
}
UNSCALED = {
    "the columns' metric": replaced(LinearEvaluation, "metric", lambda self: None),
    "centering": replaced(MarginModel, "_centered", constant(None)),
}
MULTINOMIAL = {
    "lagged Hessian": replaced(MultinomialEvaluation, "legacy", lambda self, length: None),
    "class blocks": replaced(MultinomialHessian, "preconditioners", lambda _: [CenteredJacobi()]),
    "class blocks and mean": replaced(MultinomialHessian, "preconditioners", lambda self: []),
}


def unscaled_problems():
    """A set as it was published, one in other units with a ridge to match, and one with dates."""
    rng, (X, y) = np.random.default_rng(0), read("w8a")
    units = 10 ** rng.uniform(-4, 4, X.shape[1])
    dated = sparse.hstack([X, 1.7e9 + 1e3 * rng.random((y.size, 1))], format="csr")
    return {
        "australian": partial(Logistic, *read("australian"), intercept=True),
        "w8a in mixed units": partial(Logistic, X @ sparse.diags(units), y, l2=units**2),
        "w8a with dates": partial(Logistic, dated, y, intercept=True),
    }


def multinomial_problems():
    X, y = read("news20.bz2")
    sets = {name: read(name) for name in ("dna.scale", "letter.scale")}
    sets["news20, 4 classes"] = X[y <= 4], y[y <= 4]
    return {name: partial(Multinomial, *data) for name, data in sets.items()}


def seconds(objective, settings):
    elapsed, result = best_time(lambda: sn.minimize(objective(), max_time=LIMIT, **settings), 1)
    return elapsed, result.success


def ratio(objective, settings, switch):
    pairs = []
    while len(pairs) < 9 and np.sum(pairs) < ENOUGH:
        with switch:
            without, success = seconds(objective, settings)
        pairs.append((without, seconds(objective, {})[0]))
    without, usual = np.min(pairs, axis=0)
    if success:
        return f"{without / usual:.1f}x"
    return f"over {without / usual:.1f}x" if without >= LIMIT else "fails"


def report(problems, devices):
    for name, objective in problems.items():
        if not sn.minimize(objective()).success:  # it also compiles
            raise SystemExit(f"the defaults fail on {name}")
    rows = [[name, *(ratio(f, *off) for f in problems.values())] for name, off in devices.items()]
    print(table(["Without", *problems], rows), flush=True)


def main():
    report({case: partial(Logistic, *case.load(), C=case.C) for case in speed_suite("l2")}, BINARY)
    report(unscaled_problems(), UNSCALED)
    report(multinomial_problems(), MULTINOMIAL)


if __name__ == "__main__":
    main()
