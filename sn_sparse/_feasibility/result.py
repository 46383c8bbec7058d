"""What `find_feasible` and `project` return."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._kernels.jit import Array, Vector
from .._newton.result import Status

REASONS = {
    Status.MAX_TIME: "the time limit was reached. Raise max_time, or go on from x",
    Status.MAX_ITER: "the iteration limit was reached. Raise max_iter, or go on from x",
    Status.CALLBACK: "the callback stopped the search",
    Status.NOT_FINITE: "a violation or a product with A is NaN or overflows. Rescale the data",
    Status.STALLED: (
        "rounding error hides the answer. The system is on the edge of feasibility, or its "
        "solutions are very long. Loosen the tolerance"
    ),
}
Verdict = Literal["feasible", "infeasible", "undecided"]


@dataclass(frozen=True, eq=False)
class FeasibilityResult:
    """What `find_feasible` found.

    `x` is a solution, or else the least-violating point found. `certificate` is None unless the
    verdict is "infeasible". `blamed_rows` holds the rows in the conflict, or if undecided those
    violated, the most to blame first. `irreducible` is true if each was shown to be needed.
    """

    verdict: Verdict
    message: str
    x: Vector
    max_violation: float
    certificate: Vector | None
    blamed_rows: Array
    nit: int
    nfactor: int
    nhessp: int
    irreducible: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class ProjectionResult(FeasibilityResult):
    """What `project` found. "feasible" also means that `x` is the nearest solution.

    `multipliers` has one for each row, positive on an upper side and negative on a lower. `x` is
    `point - A^T multipliers`, clipped to the bounds.
    """

    distance: float
    multipliers: Vector


def ranked(blame: Vector) -> Array:
    """The rows that have any, the most to blame first."""
    blamed = np.flatnonzero(blame)
    return blamed[np.argsort(-blame[blamed], kind="stable")]
