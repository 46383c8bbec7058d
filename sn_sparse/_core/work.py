"""What a run has spent, and whether it may spend more."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field


class OutOfTime(Exception):
    """`max_time` has passed."""


class NotFinite(Exception):
    """The Hessian holds NaN or infinity."""


@dataclass
class Work:
    values: int = 0
    gradients: int = 0
    hessians: int = 0
    hessian_products: int = 0
    factorizations: int = 0
    inner_iterations: int = 0
    #: For a Hessian that is an operator: the products with it, not with matrices made from it.
    operator_products: int | None = None
    # Processes that solve one problem together replace this with a clock that they share.
    clock: Callable[[], float] = time.monotonic
    started: float = field(default_factory=time.monotonic)
    max_time: float = math.inf

    @property
    def products(self) -> int:
        return self.hessian_products if self.operator_products is None else self.operator_products

    @property
    def calls(self) -> int:
        """Points and products, which cost an oracle about the same."""
        return self.values + self.products

    @property
    def time_left(self) -> float:
        return max(0.0, self.max_time - (self.clock() - self.started))

    def check_time(self) -> None:
        if self.clock() - self.started >= self.max_time:
            raise OutOfTime
