"""What each device earns: the time with it switched off, over the time with the defaults.

python -m benchmarks.ablation
"""

from contextlib import nullcontext
from functools import partialmethod
from unittest.mock import patch

import numpy as np

import sn_sparse as sn
from benchmarks.common import best_time, speed_suite, table
from sn_sparse._steps.cg import ConjugateGradients
from sn_sparse.objectives._linear import LinearEvaluation

LIMIT = 5.0
UNSEARCHED = {"line_search": False}
COLD = partialmethod(ConjugateGradients.__init__, warm_start=False)
TRUE = partialmethod(getattr, "curvatures")
WITHOUT = {
    "line search": (UNSEARCHED, nullcontext()),
    "line search and warm start": (UNSEARCHED, patch.object(ConjugateGradients, "__init__", COLD)),
    "line search and inexact rule": (UNSEARCHED, patch("sn_sparse._newton.run.KAPPA", 0.0)),
    "the columns' metric": ({}, patch.object(LinearEvaluation, "metric", lambda self: None)),
    "dense factors": ({"solver": "cg"}, nullcontext()),
    "half-Jacobi scaling": ({}, patch("sn_sparse._operators.gram.WIDE", 0)),
    "row sampling": ({}, patch("sn_sparse._operators.gram.sampled_rows", lambda *arguments: None)),
    "secant curvature": ({}, patch.object(LinearEvaluation, "_cautious_curvatures", TRUE)),
    "column merging": ({}, patch.object(LinearEvaluation, "reduced", lambda self: None)),
    "threads": ({"threads": 1}, nullcontext()),
}


def seconds(case, settings):
    X, y = case.load()

    def fit():
        return sn.minimize(sn.objectives.Logistic(X, y, C=case.C), max_time=LIMIT, **settings)

    elapsed, result = best_time(fit, 1)
    return elapsed if result.success else np.inf


def ratio(case, settings, switch):
    """The two take turns, so that a slow spell of the machine falls on both."""
    pairs = []
    while len(pairs) < 9 and np.sum(pairs) < LIMIT:
        with switch:
            without = seconds(case, settings)
        pairs.append((without, seconds(case, {})))
    without, usual = np.min(pairs, axis=0)
    return f"{without / usual:.1f}x" if np.isfinite(without) else f"> {LIMIT / usual:.0f}x"


def main():
    cases = speed_suite("l2")
    for case in cases:
        seconds(case, {})  # compiles
    rows = [[device, *(ratio(case, *off) for case in cases)] for device, off in WITHOUT.items()]
    print(table(["Without", *cases], rows))


if __name__ == "__main__":
    main()
