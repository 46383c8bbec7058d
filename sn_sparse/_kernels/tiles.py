"""Products of a dense data matrix with a matrix that has a column for each class.

A block of rows is copied into the cache, in the precision of the other matrix, and multiplied in
tiles that stay in registers. BLAS would need a copy of the data in that precision, a second pass
for a Hessian product, and threads of its own.

The data are `values` and `width`, with one row after another, and a `border`, which is added to
each row and may be longer. A `padded` matrix has a multiple of `TILE_ROWS` rows, each a multiple of
`TILE_BYTES` long in the precision of the product.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .classes import bend
from .interpreted import TILE_BYTES, TILE_ROWS
from .jit import Array, Vector, intrinsic, simd_kernel

_FUSE = ("contract", "reassoc")
# A block has this many entries, to fit a core's cache, within these bounds on its tiles of rows.
_BLOCK_ENTRIES, _LEAST_TILES, _MOST_TILES = 1 << 16, 2, 16


@intrinsic
def _add_tile(
    context: Any, a: Any, first: Any, strides: Any, b: Any, depth: Any, out: Any, corner: Any
) -> Any:
    """`out[row + r, lanes] += sum_k a.flat[first + (r, k) . strides] * b[k, lanes]`, for a tile
    whose corner is `(row, lanes[0])`. `out` is in double precision, and has the width of `b`.
    """
    lanes = 8 * TILE_BYTES // b.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, out = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 3, 5)
        )
        first, depth, index = arguments[1], arguments[4], arguments[1].type
        down, along, row, lane = (
            builder.extract_value(arguments[i], j) for i in (2, 6) for j in (0, 1)
        )
        width = builder.extract_value(b.shape, 1)
        vector = ir.VectorType(context.get_value_type(signature.args[3].dtype), lanes)
        doubles = ir.VectorType(ir.DoubleType(), lanes)

        def run(array: Any, i: Any, kind: Any) -> Any:
            entry = builder.gep(array.data, [builder.add(builder.mul(i, width), lane)])
            return builder.bitcast(entry, kind.as_pointer())

        def spread(number: Any) -> Any:
            one = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), lanes)(None))

        rows = [builder.add(first, builder.mul(index(r), down)) for r in range(TILE_ROWS)]
        before, loop, after = builder.block, *(builder.append_basic_block() for _ in range(2))
        builder.branch(loop)
        builder.position_at_end(loop)
        k, sums, updated = builder.phi(index), [builder.phi(vector) for _ in rows], []
        line = builder.load(run(b, k, vector), align=4)
        for start, total in zip(rows, sums, strict=True):
            entry = builder.load(builder.gep(a.data, [builder.add(start, builder.mul(k, along))]))
            updated.append(
                builder.fadd(total, builder.fmul(spread(entry), line, flags=_FUSE), flags=_FUSE)
            )
            total.add_incoming(vector(None), before)
            total.add_incoming(updated[-1], loop)
        k.add_incoming(index(0), before)
        k.add_incoming(following := builder.add(k, index(1)), loop)
        builder.cbranch(builder.icmp_signed("<", following, depth), loop, after)
        builder.position_at_end(after)
        for r, total in enumerate(updated):
            target = run(out, builder.add(row, index(r)), doubles)
            total = total if vector == doubles else builder.fpext(total, doubles)
            builder.store(builder.fadd(builder.load(target, align=8), total), target, align=8)

    pair = types.UniTuple(types.intp, 2)
    return types.void(a, types.intp, pair, b, types.intp, out, pair), generate


@simd_kernel
def _add_times(block: Array, count: int, width: int, v: Array, out: Array) -> None:
    """out <- out + block[:count, :width] v."""
    stride = block.shape[1]
    for row in range(0, count, TILE_ROWS):
        for lane in range(0, v.shape[1], TILE_BYTES // v.itemsize):
            _add_tile(block, row * stride, (stride, 1), v, width, out, (row, lane))


@simd_kernel
def _add_transposed(block: Array, count: int, u: Array, half: bool, out: Array) -> None:
    """out <- out + block[:count]^T u, or only the tiles that meet its lower half."""
    for row in range(0, len(out), TILE_ROWS):
        end = min(row + TILE_ROWS, u.shape[1]) if half else u.shape[1]
        for lane in range(0, end, TILE_BYTES // u.itemsize):
            _add_tile(block, row, (1, block.shape[1]), u, count, out, (row, lane))


@simd_kernel
def _new_block(padded: Array, like: Array) -> Array:
    tiles = min(max(_BLOCK_ENTRIES // (TILE_ROWS * len(padded)), _LEAST_TILES), _MOST_TILES)
    return np.zeros((TILE_ROWS * tiles, len(padded)), like.dtype)


@simd_kernel
def _load(values: Array, width: int, border: Array, row: int, block: Array, place: int) -> None:
    first = np.uint64(row * width)
    for j in range(np.uint64(width)):
        block[place, j] = values[first + j] + border[j]
    for j in range(width, border.size):
        block[place, j] = border[j]


@simd_kernel
def _load_weighted(
    values: Array, width: int, border: Array, weights: Vector, row: int, block: Array, rows: Array
) -> tuple[int, int]:
    """Fill the block with rows that have a weight. Returns their count, and the next row."""
    count = 0
    while count < len(block) and row < weights.size:
        if weights[row] != 0.0:
            _load(values, width, border, row, block, count)
            rows[count] = row
            count += 1
        row += 1
    return count, row


@simd_kernel
def _clear(matrix: Array) -> None:
    entries = matrix.reshape(-1)
    for k in range(entries.size):
        entries[k] = 0.0


@simd_kernel
def times(values: Array, width: int, border: Array, v: Array, out: Array) -> None:
    """out <- A v, for a padded v."""
    block = _new_block(v, v)
    products = np.empty((len(block), v.shape[1]))
    for first in range(0, len(out), len(block)):
        count = min(len(block), len(out) - first)
        for i in range(count):
            _load(values, width, border, first + i, block, i)
        _clear(products)
        _add_times(block, count, border.size, v, products)
        for i in range(count):
            for c in range(out.shape[1]):
                out[first + i, c] = products[i, c]


@simd_kernel
def add_transposed_times(
    values: Array, width: int, border: Array, u: Array, squared: bool, out: Array
) -> None:
    """out <- out + A^T u, for a padded `out`, with the entries of A squared if asked."""
    block = _new_block(out, out)
    factors = np.zeros((len(block), out.shape[1]))
    for first in range(0, len(u), len(block)):
        count = min(len(block), len(u) - first)
        for i in range(count):
            _load(values, width, border, first + i, block, i)
            for j in range(border.size if squared else 0):
                block[i, j] *= block[i, j]
            for c in range(u.shape[1]):
                factors[i, c] = u[first + i, c]
        _add_transposed(block, count, factors, False, out)


@simd_kernel
def add_hessian_times(
    values: Array, width: int, border: Array, weights: Vector, p: Array, v: Array, out: Array
) -> None:
    """As in `classes`, in the precision of p and v. Both v and `out` are padded."""
    block, row = _new_block(v, v), 0
    rows, changes = np.empty(len(block), np.intp), np.empty((len(block), v.shape[1]))
    bent = np.zeros(changes.shape, v.dtype)
    while True:
        count, row = _load_weighted(values, width, border, weights, row, block, rows)
        if count == 0:
            return
        _clear(changes)
        _add_times(block, count, border.size, v, changes)
        for i in range(count):
            bend(weights[rows[i]], p, rows[i], changes, i, bent)
        _add_transposed(block, count, bent, False, out)


@simd_kernel
def add_half_gram(values: Array, width: int, border: Array, weights: Vector, out: Array) -> None:
    """Add the lower half of A^T diag(weights) A to a padded `out`, in the border's precision."""
    block, row = _new_block(out, border), 0
    rows, scaled = np.empty(len(block), np.intp), np.zeros((len(block), out.shape[1]), border.dtype)
    while True:
        count, row = _load_weighted(values, width, border, weights, row, block, rows)
        if count == 0:
            return
        for i in range(count):
            weight = weights[rows[i]]
            for j in range(border.size):
                scaled[i, j] = weight * block[i, j]
        _add_transposed(block, count, scaled, True, out)
