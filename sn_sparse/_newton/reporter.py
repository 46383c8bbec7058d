"""The trace, the callback and the printed log."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._core.metric import Metric
from .._core.objective import Reduction
from .._core.work import Work
from .._kernels.jit import Vector
from .._steps.user import public_metric
from .point import Move
from .result import Record

_HEADER = "iter              F(x)   gradient     lambda   length trials  inner  step"


@dataclass(frozen=True)
class Frame:
    """The way back from the loop's unknowns to the caller's, always through copies."""

    metric: Metric
    reduction: Reduction | None

    def vector(self, v: Vector) -> Vector:
        return v.copy() if self.reduction is None else self.reduction.point(v)

    def gradient(self, g: Vector) -> Vector:
        return g.copy() if self.reduction is None else self.reduction.gradient(g)

    def public_metric(self) -> Any:
        if self.reduction is None:
            return public_metric(self.metric)
        return self.reduction.metric(self.metric.diagonal)


class State:
    """What a callback sees: the fields of the trace's record, and arrays that are its to keep."""

    def __init__(self, record: Record, move: Move, frame: Frame) -> None:
        self.__dict__.update(record)
        self._move, self._frame = move, frame

    @cached_property
    def x(self) -> Vector:
        return self._frame.vector(self._move.point.x)

    @cached_property
    def previous_x(self) -> Vector:
        return self._frame.vector(self._move.origin.x)

    @cached_property
    def subgradient(self) -> Vector:
        return self._frame.gradient(self._move.subgradient)

    @cached_property
    def metric(self) -> Any:
        return self._frame.public_metric()

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles hold the arrays, not the run."""
        arrays = {name: getattr(self, name) for name in ("x", "previous_x", "subgradient")}
        fields = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return fields | arrays


class Reporter:
    def __init__(
        self, frame: Frame, work: Work, callback: Callable[[State], Any] | None, verbose: bool
    ) -> None:
        self.trace: list[Record] = []
        self._frame, self._work, self._callback, self._verbose = frame, work, callback, verbose
        self._inner_before = 0

    def report(self, move: Move, solver: str) -> bool:
        """Returns False if the callback asks to stop."""
        point, work = move.point, self._work
        record = Record(
            nit=len(self.trace) + 1,
            fun=point.value,
            grad_norm=point.grad_norm,
            gap=point.gap,
            lam=move.lam,
            kind=move.kind,
            trials=move.trials,
            length=move.length,
            solver=solver,
            inner_iterations=work.inner_iterations - self._inner_before,
            njev=work.gradients,
            nhessp=work.products,
            nfactor=work.factorizations,
            time=work.clock() - work.started,
        )
        self._inner_before = work.inner_iterations
        self.trace.append(record)
        if self._verbose:
            self._print(record)
        if self._callback is not None:
            try:
                self._callback(State(record, move, self._frame))
            except StopIteration:
                return False
        return True

    @staticmethod
    def _print(r: Record) -> None:
        if r.nit == 1:
            print(_HEADER)
        print(
            f"{r.nit:4d} {r.fun:17.10g} {r.grad_norm:10.2e} {r.lam:10.2e} {r.length:8.2g}"
            f" {r.trials:6d} {r.inner_iterations:6d}  {r.kind}, {r.solver}",
            flush=True,
        )
