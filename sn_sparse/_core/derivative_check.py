"""The result of `check_derivatives`. Released pickles name this module."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DerivativeReport:
    """What `check_derivatives` found. It is true if `ok`, and prints as its `message`."""

    ok: bool
    gradient_error: float
    hessian_error: float
    message: str

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.message
