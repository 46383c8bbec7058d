"""Asking for memory ahead of its use, where indices jump too far for the hardware to guess."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .jit import ONE, Array, Vector, inlined, intrinsic

_AHEAD, _LONGEST_SPAN = np.uint64(32), np.uint64(128)
# Shorter vectors stay in a core's own cache.
SCATTERED_FROM = 150_000


@intrinsic
def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        builder.call(function, [address, number(0), number(3), number(1)])

    return types.void(array, index), generate


@inlined
def prefetch_entry(array: Array, index: Any) -> None:
    _prefetch(array, index)


@inlined
def prefetch_run(length: Any, array: Vector, first: Any) -> None:
    """Ask for a run's first cache lines ahead of their use. The hardware fetches any more."""
    _prefetch(array, first)
    _prefetch(array, first + min(length - ONE, np.uint64(8)))
    _prefetch(array, first + min(length - ONE, np.uint64(16)))
    _prefetch(array, first + min(length - ONE, np.uint64(24)))


@inlined
def prefetch_entries(columns: Array | None, start: Any, end: Any, vector: Vector) -> None:
    """Ask for the entries of a long vector that the columns a little further on will need."""
    if columns is not None and vector.size > SCATTERED_FROM:
        for k in range(start + _AHEAD, min(end + _AHEAD, np.uint64(columns.size))):
            _prefetch(vector, columns[k])


@inlined
def prefetch_row(columns: Array | None, values: Array | None, start: Any) -> None:
    """Ask for the beginning of a row."""
    if columns is not None:
        _prefetch(columns, start)
    if values is not None:
        _prefetch(values, start)
        _prefetch(values, start + np.uint64(8))


@inlined
def prefetch_span(columns: Array, values: Array | None, start: Any, end: Any) -> None:
    """Ask for a row that is visited out of order, or as much as makes the hardware follow."""
    end = min(end, start + _LONGEST_SPAN)
    for k in range(start, end + np.uint64(15), np.uint64(16)):
        _prefetch(columns, k)
    if values is not None:
        for k in range(start, end + np.uint64(7), np.uint64(8)):
            _prefetch(values, k)


@inlined
def prefetch_scattered(columns: Array, start: Any, end: Any, vector: Vector) -> None:
    """Ask for the entries of a long vector that a row will need."""
    if vector.size > SCATTERED_FROM:
        for k in range(start, end):
            _prefetch(vector, columns[k])
