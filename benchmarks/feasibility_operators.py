"""`find_feasible` on operators: `python -m benchmarks.feasibility_operators [names]`.

The peer is L-BFGS-B on the squared violations, within the bounds, stopped at its first point that
meets our tolerance. Both count products with A and with its transpose. All systems are feasible.
"""

import argparse
import time
from contextlib import suppress

import numpy as np
from scipy import optimize
from scipy.stats import gmean

import sn_sparse as sn

from . import operator_parts as parts
from .common import table
from .operator_peers import QUASI_NEWTON, Enough

TOL, MOST_PRODUCTS = 1e-7, 50_000


def deblurring(rng):
    """An image in [0, 1] whose blur is within 0.012 of the data."""
    A = parts.blur(64, 2.0)
    seen = A @ parts.phantom(64, rng) + rng.uniform(-0.01, 0.01, 64**2)
    return A, seen - 0.012, seen + 0.012, (0.0, 1.0)


def radiotherapy(rng):
    """540 beamlets that give a tumour its dose and spare an organ, among 5024 points of a disc."""
    x, y = np.indices((80, 80)).reshape(2, -1) - 39.5
    x, y = x[np.hypot(x, y) < 40], y[np.hypot(x, y) < 40]
    beams = []
    for angle in 2 * np.pi * np.arange(9) / 9:
        across, along = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        depth = along + np.sqrt(40**2 - across**2)
        spread = np.exp(-((across[:, None] - np.linspace(-30, 30, 60)) ** 2) / 4)
        beams.append(np.exp(-depth / 60)[:, None] * np.where(spread > 1e-6, spread, 0.0))
    A = np.hstack(beams)
    organ, tumour = np.hypot(x - 6, y) < 6, (np.hypot(x, y) < 18) & (np.hypot(x - 9, y) > 12)
    plan = rng.uniform(0.5, 1, 540) * (A[tumour].sum(axis=0) > 5) / (1 + A[organ].sum(axis=0))
    dose = 60 * A @ plan / (A @ plan)[tumour].mean()
    return A, np.where(tumour, 0.99 * dose, -np.inf), 1.01 * dose + 0.1, (0.0, np.inf)


def tomography(rng):
    A = parts.projections(48, 20)
    seen = A @ parts.phantom(48, rng) + rng.uniform(-0.05, 0.05, A.shape[0])
    return A, seen - 0.06, seen + 0.06, (0.0, np.inf)


def low_pass_filter(rng):
    """The 81 cosine coefficients of a filter with a ripple of 2e-3."""
    frequencies = np.append(np.linspace(0, 0.3, 600), np.linspace(0.34, 1, 1300))
    A, wanted = np.cos(np.pi * np.outer(frequencies, np.arange(81))), 1.0 * (frequencies < 0.32)
    return A, wanted - 2e-3, wanted + 2e-3, (-np.inf, np.inf)


def thin_polytope(rng):
    A = parts.sparse_rows(6000, 2000, 10, rng)
    upper = A @ rng.normal(size=2000) + 0.01 * rng.random(6000)
    return A, np.full(6000, -np.inf), upper, (-np.inf, np.inf)


SYSTEMS = {
    f.__name__: f for f in (deblurring, radiotherapy, tomography, low_pass_filter, thin_polytope)
}


class Counted:
    def __init__(self, A):
        self.products = 0
        self.operator = parts.operator(A.shape, self._counting(A), self._counting(A.T))

    def _counting(self, A):
        def product(v):
            if self.products >= MOST_PRODUCTS:
                raise Enough
            self.products += 1
            return A @ v.ravel()

        return product


def is_within(values, lower, upper):
    nearest = np.clip(values, lower, upper)
    return (np.abs(values - nearest) <= TOL * (1 + np.abs(nearest))).all()


def ours(A, lower, upper, bounds):
    """The products, and a verdict that has been checked."""
    counted, verdict = Counted(A), "product limit"
    with suppress(Enough):
        result = sn.find_feasible(counted.operator, upper, lower=lower, bounds=bounds, tol=TOL)
        holds = is_within(A @ result.x, lower, upper) and is_within(result.x, *bounds)
        verdict = result.verdict if holds or result.verdict == "undecided" else "WRONG"
    return counted.products, verdict


def peer(A, lower, upper, bounds):
    """The products, or the limit if it ends without a solution."""
    counted, found = Counted(A), MOST_PRODUCTS

    def squared_violations(x):
        nonlocal found
        values = counted.operator.matvec(x)
        if is_within(values, lower, upper):
            found = counted.products
            raise Enough
        excess = values - np.clip(values, lower, upper)
        return excess @ excess / 2, counted.operator.rmatvec(excess)

    method, options = QUASI_NEWTON["L-BFGS-B"]
    start, box = np.zeros(A.shape[1]), optimize.Bounds(*bounds)
    with suppress(Enough):
        optimize.minimize(
            squared_violations, start, jac=True, method=method, bounds=box, options=options
        )
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SYSTEMS), help=", ".join(SYSTEMS))
    names, rows, leads = parser.parse_args().names, [], []
    if unknown := set(names) - SYSTEMS.keys():
        parser.error(f"no such system: {', '.join(sorted(unknown))}")
    for name in names:
        system = SYSTEMS[name](np.random.default_rng(0))
        started = time.perf_counter()
        theirs, between = peer(*system), time.perf_counter()
        products, verdict = ours(*system)
        seconds = f"{between - started:.2f}", f"{time.perf_counter() - between:.2f}"
        leads.append(theirs / (products if verdict == "feasible" else MOST_PRODUCTS))
        shape = "{} x {}".format(*system[0].shape)
        rows.append([name, shape, theirs, products, f"{leads[-1]:.2f}", verdict, *seconds])
    header = ["System", "Shape", "L-BFGS-B", "Ours", "Lead", "Verdict", "Its seconds", "Ours"]
    print(table(header, rows))
    print(f"Its products over ours: mean {gmean(leads):.2f}, worst {min(leads):.2f}")


if __name__ == "__main__":
    main()
