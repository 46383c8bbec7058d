"""Scratch space on the stack.

A kernel that calls `np.empty` is slower to compile, and loading it from the cache imports Numba's
array library, which takes longer than a small fit.
"""

from typing import Any

from numba import types

from .jit import intrinsic


@intrinsic(prefer_literal=True)
def stack_indices(context: Any, length: Any) -> Any:
    """A pointer to a constant number of unsigned integers, which last until the kernel returns."""
    count = length.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():  # once, even if the caller is in a loop
            return builder.alloca(context.get_data_type(types.uint64), size=count)

    return types.CPointer(types.uint64)(length), generate
