"""Problems whose rows are spread over MPI ranks, with the unknowns replicated on each.

Every rank makes the same calls, and gets the same result.
"""

from ._linear import linear_model
from ._oracle import SumOverRanks
from ._read import read_libsvm

__all__ = ["SumOverRanks", "linear_model", "read_libsvm"]
