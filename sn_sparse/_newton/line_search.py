"""A minimum along a line, found from slopes, which keep their digits where values do not."""

import math
from dataclasses import dataclass

from .._core.objective import Line

_MAX_PROBES = 40
# Factors on the length while no minimum is bracketed.
_LEAST_GROWTH, _GROWTH = 1.5, 4.0
# Shares: of the first slope, that is as good as zero; of the tolerance, at which a bracket is
# closed; and of a bracket, that a secant keeps from its ends.
_FLAT, _NARROW, _MARGIN = 0.01, 1e-3, 0.05
_MAX_LENGTH = 1e6


@dataclass(frozen=True)
class _Probe:
    t: float
    slope: float
    curvature: float = math.nan


def search(line: Line, slope: float, noise: float, psi_slope: float | None = None) -> float:
    """A step length that lowers `f(x + t s) + t psi_slope`, or 0 if none was found.

    `slope` is that function's at 0. With a psi, its slope at the full step bounds it from above
    on [0, 1]; the length is then at most 1, and is 1 if that will do, which keeps zeros exact.
    """
    extra, limit = (0.0, _MAX_LENGTH) if psi_slope is None else (psi_slope, 1.0)
    if -slope <= noise:  # the step may be rounding error along a null space: do not extend it
        limit = 1.0
    start = line.origin.value
    low, high, t = _Probe(0.0, slope), _Probe(math.inf, math.nan), 1.0
    widths = [math.inf, math.inf]
    for probes in range(_MAX_PROBES):
        line.origin.work.check_time()
        value, there, curvature = line.probe(t)
        here = _Probe(t, there + extra, curvature)
        rise = value + t * extra - start
        # A convex function has fallen wherever it is still falling, whatever rounding says.
        lower = math.isfinite(here.slope) and rise <= (noise if here.slope <= 0 else 0.0)
        tolerance = 0.5 if t == limit else line.tolerance
        if lower and (abs(here.slope) <= tolerance * -slope or (t >= limit and here.slope < 0)):
            return t
        if math.isfinite(value) and rise <= noise and 0 < here.slope <= _FLAT * -slope:
            return t
        previous = low
        if lower and here.slope < 0:
            low = here
        else:
            high = here if here.slope > 0 else _Probe(t, math.nan)
        widths.append(high.t - low.t)
        if widths[-1] <= _NARROW * line.tolerance * low.t:
            break
        if high.t == math.inf:
            t = min(_beyond(previous, low), limit)
        else:
            t = _between(low, high, here, probes, cautious=widths[-1] > widths[-3] / 2)
    return low.t


def _newton(probe: _Probe) -> float:
    return probe.t - probe.slope / probe.curvature if probe.curvature > 0 else math.nan


def _secant(a: _Probe, b: _Probe) -> float:
    return a.t - a.slope * (b.t - a.t) / (b.slope - a.slope) if b.slope > a.slope else math.nan


def _beyond(previous: _Probe, low: _Probe) -> float:
    guess = _newton(low)
    if math.isnan(guess):
        guess = max(_secant(previous, low), _LEAST_GROWTH * low.t)
    return guess if low.t < guess < _GROWTH * low.t else _GROWTH * low.t


def _between(low: _Probe, high: _Probe, latest: _Probe, probes: int, *, cautious: bool) -> float:
    width = high.t - low.t
    if not cautious and low.t < (guess := _newton(latest)) < high.t:
        return guess
    if not cautious and not math.isnan(guess := _secant(low, high)):
        return min(max(guess, low.t + _MARGIN * width), high.t - _MARGIN * width)
    if low.t == 0:  # the step may be too long by many orders of magnitude
        return high.t / 2 ** min(probes + 1, 20)
    return math.sqrt(low.t) * math.sqrt(high.t)
