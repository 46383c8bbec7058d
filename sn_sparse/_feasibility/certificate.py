"""Checking a Farkas certificate of infeasibility."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from .._inputs.checks import as_number, as_vector
from .._kernels.jit import Vector
from .margin import Margin
from .system import System, as_system

RESIDUAL_OVER_GAP = 1e-6
# A column's residual over the size of its terms, and the gap over the size of its own.
CANCELLATION, _ROUNDING = 1e-11, 2e-15
_PROBES = 16


@dataclass(frozen=True)
class CertificateCheck:
    """What `check_certificate` found. It is true if the certificate is valid."""

    valid: bool
    gap: float
    residual: float
    reason: str

    def __bool__(self) -> bool:
        return self.valid


def check_certificate(
    A: Any,
    upper: Any,
    certificate: Any,
    *,
    lower: Any = None,
    bounds: Any = None,
    margin: float = 0.0,
) -> CertificateCheck:
    """Check that multipliers y, one for each row, prove that the system has no solution.

    The rows give `<A^T y, x> <= sum_i y_i * (upper_i if y_i > 0 else lower_i)`. The gap is how far
    the left side stays above the right within the bounds on x. It must be positive beyond
    rounding error. Entries of `A^T y` that meet an infinite bound are left out of it, and their
    magnitudes add up to the residual. That must be at most 1e-6 of the gap, and each such entry
    at most 1e-11 of the terms that cancel in it. If the proof fails otherwise, entries that cancel
    so well are also left out where they meet a bound of 1e8 or more, which may stand for none.

    A lower end above its own upper end is a proof by itself, whatever the multipliers are.
    The other arguments are those of `find_feasible`.
    """
    system = as_system(A, upper, lower, bounds)
    with np.errstate(all="ignore"):
        if distance := as_number(margin, "margin", at_least=0):
            system = Margin(system, distance, lambda: None).inner
        return check(system, as_vector(certificate, "certificate", system.design.shape[0]))


def check(system: System, y: Vector) -> CertificateCheck:
    if crossing := system.crossing():
        return CertificateCheck(True, crossing, 0.0, "a lower end lies above its upper end")
    # A power of two rounds nothing, and keeps the sums within range.
    unit = float(np.ldexp(0.5, np.frexp(system.largest(np.abs(y).max(initial=0.0)))[1]))
    y = y / unit
    row_terms = y * system.rows.ends_met_by(y)
    right_side, row_size = system.total([row_terms.sum(), np.abs(row_terms).sum()])
    combined = system.design.transposed_times(y)
    term_sizes = cache(lambda: _term_sizes(system, y))
    judge = partial(_judge, combined, right_side, row_size, term_sizes, unit)
    ends = system.bounds.ends_met_by(-combined)
    found, near = judge(ends), system.bounds.without_far_ends().ends_met_by(-combined)
    if found or np.array_equal(ends, near):
        return found
    # What has no solution without some of its bounds has none with them.
    return judge(np.where(np.abs(combined) <= CANCELLATION * term_sizes(), near, ends))


def _judge(
    combined: Vector,
    right_side: float,
    row_size: float,
    term_sizes: Callable[[], Vector],
    unit: float,
    ends: Vector,
) -> CertificateCheck:
    """Whether `<combined, x> <= right_side` fails for all x on the inner side of these ends."""
    unbounded = np.isinf(ends)
    ends = np.where(unbounded, 0.0, ends)
    gap, leftovers = (combined * ends).sum() - right_side, np.abs(combined[unbounded])

    def finding(reason: str, valid: bool = False) -> CertificateCheck:
        return CertificateCheck(valid, float(unit * gap), float(unit * leftovers.sum()), reason)

    if not np.isfinite(right_side):
        return finding("a multiplier falls on an infinite side of its row")
    if not gap > 0:
        return finding("the gap is not positive")
    if not leftovers.sum() <= RESIDUAL_OVER_GAP * gap:
        return finding(f"the residual is more than {RESIDUAL_OVER_GAP:g} of the gap")
    sizes = term_sizes()
    if not gap > _ROUNDING * (
        row_size + (np.maximum(sizes, np.abs(combined)) * np.abs(ends)).sum()
    ):
        return finding("the gap is within rounding error")
    # Without this, any system whose solutions are all longer than 1e6 would have a certificate.
    if not (leftovers <= CANCELLATION * sizes[unbounded]).all():
        return finding("the rows do not cancel in a column without a bound")
    return finding("the rows add up to a contradiction", valid=True)


def _term_sizes(system: System, y: Vector) -> Vector:
    """For each column, a lower bound on `sum_i |a_ij y_i|` that is seldom far off."""
    design = system.design
    squares = design.gram_diagonal(y * y)
    if squares is not None and np.isfinite(squares).all():
        return np.sqrt(squares)
    generator, sizes = np.random.default_rng(0), np.zeros(design.shape[1])
    for _ in range(_PROBES):
        shaken = design.transposed_times(y * generator.uniform(-1, 1, y.size))
        np.maximum(sizes, np.abs(shaken), out=sizes)
    return sizes
