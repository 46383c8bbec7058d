"""How a run can end, and what it reports."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from .._core.work import Work
from .._kernels.jit import Vector


class Status(IntEnum):
    """Why a run ended. Only `CONVERGED` is a success."""

    CONVERGED = 0
    MAX_ITER = 1
    MAX_TIME = 2
    CALLBACK = 3
    STALLED = 4
    UNBOUNDED = 5
    BAD_GRADIENT = 6
    NOT_CONVEX = 7
    NOT_FINITE = 8
    INFEASIBLE = 9


_MESSAGES = {
    Status.CONVERGED: "Converged: {}.",
    Status.MAX_ITER: (
        "Stopped at the iteration limit before converging. Raise max_iter, or go on from x."
    ),
    Status.MAX_TIME: (
        "Stopped at the time limit before converging. Raise max_time, or go on from x."
    ),
    Status.CALLBACK: "Stopped by the callback.",
    Status.STALLED: (
        "Stalled: steps are lost in rounding error, and x may not be a minimizer. The tolerance "
        "is likely tighter than the gradient's accuracy, some unknowns are nearly dependent, or f "
        "is not smooth here. Loosen the tolerance, centre far-off columns, or move kinks into psi."
    ),
    Status.UNBOUNDED: (
        "The problem appears unbounded, with no minimizer: {}. Check the objective's signs, or "
        "add a penalty or bounds."
    ),
    Status.BAD_GRADIENT: (
        "The gradient disagrees with the value: {}. One of the two likely has a mistake, or f is "
        "not differentiable here. Compare them with sn_sparse.check_derivatives."
    ),
    Status.NOT_CONVEX: (
        "The problem is not convex: the run ended where the Hessian has negative curvature, so x "
        "is no minimum. Check the Hessian's sign, or start from another point."
    ),
    Status.NOT_FINITE: (
        "{} is NaN or infinite. Check the data and the oracle, start inside the domain of f, and "
        "state any bounds through psi."
    ),
    Status.INFEASIBLE: (
        "No point meets the constraints: {}. The certificate is the proof, and the rows at which "
        "it is not zero are those in conflict. Loosen or remove one of them."
    ),
}


@dataclass(frozen=True)
class Ending:
    status: Status
    detail: str = ""
    convex: bool = True

    @property
    def message(self) -> str:
        note = "" if self.convex else " The problem is not convex, so other points may be lower."
        return _MESSAGES[self.status].format(self.detail) + note


class Record(dict[str, Any]):
    """One iteration of the trace: a dict whose keys can be read as attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


@dataclass(frozen=True)
class Outcome:
    """The result, without the import of `scipy.optimize` that the command line is spared."""

    x: Vector
    fun: float
    jac: Vector
    status: Status
    message: str
    grad_norm: float
    gap: float | None
    convex: bool
    trace: list[Record]
    work: Work

    @property
    def success(self) -> bool:
        return self.status == Status.CONVERGED

    def as_scipy_result(self) -> Any:
        from scipy.optimize import OptimizeResult

        return OptimizeResult(
            x=self.x,
            fun=self.fun,
            jac=self.jac,
            success=self.success,
            status=self.status,
            message=self.message,
            grad_norm=self.grad_norm,
            gap=self.gap,
            convex=self.convex,
            nit=len(self.trace),
            nfev=self.work.values,
            njev=self.work.gradients,
            nhev=self.work.hessians,
            nhessp=self.work.products,
            nfactor=self.work.factorizations,
            trace=Trace(self.trace),
        )


class Trace(list[Record]):
    """A list that keeps a printed result short."""

    def __repr__(self) -> str:
        return f"<{len(self)} records>"
