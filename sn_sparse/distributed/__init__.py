"""Problems whose rows are spread over MPI ranks, with the unknowns replicated on each.

Every rank makes the same calls, and gets the same result.
"""

from typing import TYPE_CHECKING, Any

from ._linear import linear_model
from ._oracle import SumOverRanks
from ._read import read_libsvm

if TYPE_CHECKING:
    from ._feasible import find_feasible

__all__ = ["SumOverRanks", "find_feasible", "linear_model", "read_libsvm"]


def __getattr__(name: str) -> Any:
    if name == "find_feasible":  # on first use, since every `train` imports this package
        from ._feasible import find_feasible

        return find_feasible
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
