"""The checked settings of one run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.checks import as_count, as_number
from .._steps.limited_memory import LimitedMemory
from .._steps.smooth import KeptPreconditioners
from .regularization import Adaptive, Fixed
from .stopping import ErrorRule, GradientRule, StoppingRule
from .user_rule import UserRule

DEFAULT_MAX_ITER = 5000


@dataclass(frozen=True)
class Options:
    """The arguments of `minimize` that steer the loop, with the same meanings."""

    method: str = "inexact"
    alpha: float = 1.0
    h0: float | None = None
    q: float | None = None
    m_q: float | None = None
    solver: Any = "auto"
    preconditioner: Any = "auto"
    line_search: bool | str = "auto"
    rtol: float | None = None
    atol: float | None = None
    ftol: float | None = None
    max_iter: int | None = DEFAULT_MAX_ITER
    max_time: float | None = None
    callback: Callable[[Any], Any] | None = None
    verbose: bool = False
    stopping_rule: StoppingRule | None = None
    #: Not an argument of `minimize`: a caller with a start near the solution may lower it.
    loosest_solve: float | None = None
    #: Nor is this: an empty dict at first, through which nearby problems share a preconditioner.
    kept: KeptPreconditioners | None = None
    #: Or for operators, the pairs of earlier runs.
    memory: LimitedMemory | None = None

    def __post_init__(self) -> None:
        if self.method not in ("inexact", "exact", "fixed"):
            raise ValueError(f"method must be 'inexact', 'exact' or 'fixed', not {self.method!r}")
        if self.method == "fixed" and (self.q is None or self.m_q is None):
            raise ValueError("method='fixed' needs both q and m_q")
        if self.method != "fixed" and (self.q is not None or self.m_q is not None):
            raise ValueError("q and m_q apply only to method='fixed'")
        if not isinstance(self.line_search, bool | np.bool_) and self.line_search != "auto":
            raise ValueError(f"line_search must be 'auto', True or False, not {self.line_search!r}")
        if self.ftol is not None and (self.rtol is not None or self.atol is not None):
            raise ValueError("give either ftol, or rtol and atol: they select different rules")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {type(self.callback).__name__}")
        as_number(self.alpha, "alpha", at_least=0, at_most=1)
        limits: dict[str, dict[str, float]] = {
            "h0": {"above": 0},
            "q": {"at_least": 2, "at_most": 4},
            "m_q": {"above": 0},
            "rtol": {"at_least": 0},
            "atol": {"at_least": 0},
            "ftol": {"above": 0},
        }
        for name, limit in limits.items():
            if getattr(self, name) is not None:
                as_number(getattr(self, name), name, **limit)
        if self.max_time not in (None, math.inf):
            as_number(self.max_time, "max_time", at_least=0)
        if self.max_iter not in (None, math.inf):
            as_count(self.max_iter, "max_iter")

    @property
    def exact(self) -> bool:
        return self.method != "inexact"

    @property
    def searches(self) -> bool:
        return not self.exact if self.line_search == "auto" else bool(self.line_search)

    @property
    def is_free(self) -> bool:
        """Whether nothing that the caller chose depends on the unknowns staying as they are."""
        choices = (self.solver, self.preconditioner)
        if self.exact or isinstance(self.stopping_rule, UserRule):
            return False
        return all(c is None or isinstance(c, str) for c in choices)

    def rule(self) -> Adaptive:
        if self.q is not None and self.m_q is not None:
            return Fixed(float(self.q), float(self.m_q))
        return Adaptive(float(self.alpha), self.h0 and float(self.h0))

    def stopping(self) -> StoppingRule:
        if self.stopping_rule is not None:
            return self.stopping_rule
        if self.rtol is None and self.atol is None:
            return ErrorRule(self.ftol)
        return GradientRule(self.rtol or 0.0, self.atol or 0.0)
