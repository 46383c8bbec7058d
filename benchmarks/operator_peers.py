"""Counting calls, and what SciPy makes of the operator problems. Its results are kept on disk."""

import json
import time
import warnings
from contextlib import suppress

import numpy as np
import scipy
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, cg

from .common import OUTPUT
from .operator_parts import Problem, linear, of, operator, total

ACCURACY, MOST_CALLS = 1e-8, 20_000
_NO_LIMITS = {"maxiter": 10**6, "maxfun": 10**6, "ftol": 0, "gtol": 0, "maxls": 50}
QUASI_NEWTON = {
    "L-BFGS-B": ("L-BFGS-B", _NO_LIMITS),
    "L-BFGS-B(100)": ("L-BFGS-B", _NO_LIMITS | {"maxcor": 100}),
}
NEWTON = {
    "Newton-CG": ("Newton-CG", {"maxiter": 10**6, "xtol": 1e-30}),
    "trust-ncg": ("trust-ncg", {"maxiter": 10**6, "gtol": 0}),
    "trust-krylov": ("trust-krylov", {"maxiter": 10**6, "gtol": 0}),
}


class Enough(Exception):
    """Ends a run from within its oracle."""


class Counter:
    """An oracle that counts products, and the points at which it gives a value or a gradient.

    `reached` is the count at the first point within the bounds whose value meets the target.
    """

    def __init__(self, problem, target, *, stop_there=False, most=MOST_CALLS):
        self.problem, self.target, self.stop_there, self.most = problem, target, stop_there, most
        self.calls, self.reached, self.seconds, self._seen = 0, np.inf, 0.0, set()

    def value_and_gradient(self, x):
        started, problem = time.perf_counter(), self.problem
        if (key := hash(x.tobytes())) not in self._seen:
            self._seen.add(key)
            self._count()
        value, gradient = problem.value_and_gradient(x)
        if self.reached == np.inf and value + problem.l1 * np.abs(x).sum() <= self.target:
            if ((problem.lower <= x) & (x <= problem.upper)).all():
                self.reached = self.calls
            if self.stop_there and self.reached < np.inf:
                raise Enough
        self.seconds += time.perf_counter() - started
        return value, gradient

    def value(self, x):
        return self.value_and_gradient(x)[0]

    def gradient(self, x):
        return self.value_and_gradient(x)[1]

    def hessp(self, x, v):
        started = time.perf_counter()
        self._count()
        product = self.problem.hessp(x, v)
        self.seconds += time.perf_counter() - started
        return product

    def _count(self):
        if self.calls >= self.most:
            raise Enough
        self.calls += 1


def objective(problem, x):
    return problem.value_and_gradient(x)[0] + problem.l1 * np.abs(x).sum()


def reference(name, problem):
    """The value at the start, the minimum, the target between them, and each peer's calls."""
    file, first = OUTPUT / "operators" / f"{name}.json", objective(problem, problem.start)
    key = _fingerprint(problem)
    if file.exists() and (known := json.loads(file.read_text()))["key"] == key:
        return known
    smooth = _split(problem) if problem.l1 else problem
    least = _minimum(smooth)
    known = {"key": key, "first": first, "least": least, "calls": {}, "seconds": {}}
    known["target"] = least + ACCURACY * (first - least)
    for peer, method in (QUASI_NEWTON | ({} if smooth.is_bounded else NEWTON)).items():
        counter, started = Counter(problem, known["target"], stop_there=True), time.perf_counter()
        with suppress(Enough):
            _run(smooth, _split(problem, counter) if problem.l1 else counter, *method)
        known["calls"][peer] = counter.reached
        known["seconds"][peer] = time.perf_counter() - started
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(known))
    return known


def _fingerprint(problem):
    """Changes with the problem, or with how it is measured."""
    v = np.cos(np.arange(problem.start.size) ** 2)
    value, gradient = problem.value_and_gradient(problem.start)
    ends = (np.clip(end, -1e3, 1e3).sum() for end in (problem.lower, problem.upper))
    numbers = value, gradient @ v, v @ problem.hessp(problem.start, v), problem.l1, *ends
    return " ".join([scipy.__version__, *(f"{x:.8e}" for x in (*numbers, ACCURACY, MOST_CALLS))])


def _split(problem, counter=None):
    """L1 as a linear term in the positive and negative parts of x."""
    n, function = problem.start.size, problem.function
    if counter is not None:

        def function(x):
            return *counter.value_and_gradient(x), None

    difference = operator((n, 2 * n), lambda z: z[:n] - z[n:], lambda g: np.append(g, -g))
    start = np.maximum(np.append(problem.start, -problem.start), 0)
    return Problem(total(of(function, difference), linear(problem.l1)), start, 0.0)


def _run(problem, oracle, method, options):
    first = problem.value_and_gradient(problem.start)[0]

    def finite(x):
        """SciPy's searches give up at an infinite value, but step back from a high one."""
        value, gradient = oracle.value_and_gradient(x)
        return (value, gradient) if value < np.inf else (first + abs(first) + 1, np.zeros(x.size))

    extra = {} if method == "L-BFGS-B" else {"hessp": oracle.hessp}
    if problem.is_bounded:
        extra["bounds"] = optimize.Bounds(problem.lower, problem.upper)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return optimize.minimize(
            finite, problem.start, jac=True, method=method, options=options, **extra
        ).x


def _minimum(problem):
    """L-BFGS-B, then projected Newton steps until they promise 1e-4 of the accuracy asked for."""
    first = problem.value_and_gradient(problem.start)[0]
    x = _run(problem, problem, "L-BFGS-B", _NO_LIMITS | {"maxcor": 30, "maxfun": MOST_CALLS})
    for _ in range(50):
        value, gradient = problem.value_and_gradient(x)
        held = ((x <= problem.lower) & (gradient > 0)) | ((x >= problem.upper) & (gradient < 0))

        def product(v, x=x, free=~held):
            return free * problem.hessp(x, free * v)

        hessian = LinearOperator((x.size,) * 2, product, dtype=float)
        step = cg(hessian, -gradient * ~held, maxiter=MOST_CALLS)[0]
        if abs(gradient @ step) <= 1e-4 * ACCURACY * (first - value):
            return value
        trials = (np.clip(x + step / 2**k, problem.lower, problem.upper) for k in range(40))
        x = next((y for y in trials if problem.value_and_gradient(y)[0] < value), x)
    raise RuntimeError(f"no tight minimum: {abs(gradient @ step) / (first - value):.1e} is left")
