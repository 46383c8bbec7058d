"""Sums of short runs of numbers, written with vector instructions.

A run is as long as there are classes. LLVM's own vectorizer spends longer on its checks than
such a loop takes, and compiling for each length would make users wait.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .jit import FOUR, ONE, TWO, Vector, inlined, intrinsic

_FUSE = ("contract", "reassoc")


@intrinsic(prefer_literal=True)
def _add_lanes(
    context: Any, lanes: Any, shift: Any, scales: Any, source: Any, firsts: Any, out: Any, at: Any
) -> Any:
    """`add_runs` for a constant number of entries, `shift` into the runs."""
    width = lanes.literal_value
    vector = ir.VectorType(ir.DoubleType(), width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(position: int, index: Any) -> Any:
            array = context.make_array(signature.args[position])
            data = array(context, builder, arguments[position]).data
            entry = builder.gep(data, [builder.add(index, arguments[1])])
            return builder.bitcast(entry, vector.as_pointer())

        def spread(number: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))

        target = address(5, arguments[6])
        total = builder.load(target, align=8)
        for term in range(len(scales)):
            scale = spread(builder.extract_value(arguments[2], term))
            run = builder.load(address(3, builder.extract_value(arguments[4], term)), align=8)
            total = builder.fadd(total, builder.fmul(scale, run, flags=_FUSE), flags=_FUSE)
        builder.store(total, target, align=8)

    return types.void(lanes, shift, scales, source, firsts, out, at), generate


@inlined
def add_runs(length: Any, scales: Any, source: Vector, firsts: Any, out: Vector, at: Any) -> None:
    """`out[at:][:length] += scale * source[first:][:length]`, for tuples of scales and firsts."""
    done = np.uint64(0)
    while done + FOUR <= length:
        _add_lanes(4, done, scales, source, firsts, out, at)
        done += FOUR
    if length & TWO:
        _add_lanes(2, done, scales, source, firsts, out, at)
    if length & ONE:
        _add_lanes(1, length - ONE, scales, source, firsts, out, at)
