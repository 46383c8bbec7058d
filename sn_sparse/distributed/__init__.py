"""Problems whose rows are spread over MPI ranks, with the unknowns replicated on each.

Every rank makes the same calls, and gets the same result.
"""

from ._feasible import find_feasible
from ._linear import linear_model
from ._oracle import SumOverRanks
from ._read import read_libsvm

__all__ = ["SumOverRanks", "find_feasible", "linear_model", "read_libsvm"]
