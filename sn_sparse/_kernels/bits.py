"""Machine instructions that kernels need and Numba does not expose."""

import sys
from typing import Any

from llvmlite import ir
from numba import types

from .internals import check_bounds
from .jit import intrinsic


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    return word(word), lambda _, builder, __, words: builder.ctlz(words[0], ir.IntType(1)(0))


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    return word(word), lambda _, builder, __, words: builder.cttz(words[0], ir.IntType(1)(0))


@intrinsic
def load_word(_: Any, text: Any, position: Any) -> Any:
    """The eight bytes from `text[position]` on, with the first one lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start = context.make_array(text)(context, builder, arguments[0]), arguments[1]
        check_bounds(context, builder, builder.add(start, start.type(7)), array.nitems)
        address = builder.bitcast(builder.gep(array.data, [start]), ir.IntType(64).as_pointer())
        word = builder.load(address, align=1)
        return word if sys.byteorder == "little" else builder.bswap(word)

    return types.uint64(text, types.intp), generate


@intrinsic
def wide_product(_: Any, left: Any, right: Any) -> Any:
    """The high and low words of a product of two words."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.mul(*(builder.zext(word, ir.IntType(128)) for word in arguments))
        halves = (builder.lshr(product, product.type(64)), product)
        words = [builder.trunc(half, ir.IntType(64)) for half in halves]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate


@intrinsic
def float_from_bits(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.uint64), generate
