"""The kernels that evaluate and differentiate a surrogate's segments at new numbers.

Every array of floats has a column for each of 1 or `LANES` sets of numbers. `weights` has a row
for each code, `named` one for each name, and `local` one for each node of the segment at hand.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pp_core._jit import inlined, intrinsic, kernel
from pp_core._operators.keys import ONE, Floats
from pp_core._tape.segments import Segment, read_segment
from pp_core._tape.tape import BANKS, Indices

LANES = 8


def _row(call: Any, at: int) -> Any:
    """The address, as a vector, of the row that the arguments `at` and `at + 1` give."""
    from llvmlite import ir

    context, builder, signature, args = call
    vector = ir.VectorType(ir.DoubleType(), len(signature.args[0]))
    index = context.cast(builder, args[at + 1], signature.args[at + 1], signature.args[0].dtype)
    data = context.make_array(signature.args[at])(context, builder, args[at]).data
    size = index.type(len(signature.args[0]))
    return builder.bitcast(builder.gep(data, [builder.mul(index, size)]), vector.as_pointer())


@intrinsic
def _copy_row(_: Any, lanes: Any, out: Any, out_row: Any, source: Any, row: Any) -> Any:
    """`out[out_row] = source[row]`, for rows as long as the tuple `lanes`."""
    from numba import void

    def emit(*call: Any) -> Any:
        context, builder = call[:2]
        builder.store(builder.load(_row(call, 3), align=8), _row(call, 1), align=8)
        return context.get_dummy_value()

    return void(lanes, out, out_row, source, row), emit


@intrinsic
def _multiply_add(
    _: Any, lanes: Any, out: Any, i: Any, base: Any, j: Any, left: Any, k: Any, right: Any, m: Any
) -> Any:
    """`out[i] = base[j] + left[k] * right[m]`, for rows as long as the tuple `lanes`."""
    from numba import void

    def emit(*call: Any) -> Any:
        context, builder = call[:2]
        added, *factors = (builder.load(_row(call, at), align=8) for at in (3, 5, 7))
        builder.store(builder.fadd(added, builder.fmul(*factors)), _row(call, 1), align=8)
        return context.get_dummy_value()

    return void(lanes, out, i, base, j, left, k, right, m), emit


@inlined
def _evaluate(segment: Segment, weights: Floats, named: Floats, local: Floats, lanes: Any) -> None:
    for at in range(segment.num_inputs):
        _copy_row(lanes, local, 1 + at, named, segment.first_name + at)
    edges, node = segment.edges, np.uint64(segment.num_inputs)
    for at in range(np.uint64(len(edges) >> 1)):
        source, code = np.uint64(edges[at + at]), edges[at + at + ONE]
        node += source & ONE
        so_far = node & (source & ONE) - ONE  # Row 0 is always zero.
        _multiply_add(lanes, local, node, local, so_far, weights, code, local, source >> ONE)


@kernel
def replay(piece: Indices, weights: Floats, named: Floats, local: Floats, lanes: Any) -> None:
    """Compute the named outputs of each segment from its named inputs."""
    start = 0
    while start < len(piece):
        segment, start = read_segment(piece, start)
        _evaluate(segment, weights, named, local, lanes)
        for at in range(len(segment.output_names)):
            _copy_row(lanes, named, segment.output_names[at], local, segment.output_nodes[at])


@kernel
def rewind(
    piece: Indices,
    weights: Floats,
    named: Floats,
    local: Floats,
    marks: Floats,
    derivatives: Floats,
    lanes: Any,
) -> None:
    """Add up the derivatives by the weights, given those by each segment's outputs in `named`.

    There its inputs still have their values, which give way to the derivatives by them.
    `derivatives` has the rows of `weights` once, or `BANKS` times.
    """
    start, bank_rows = 0, np.uint64(len(weights) * (len(derivatives) > len(weights)))
    while start < len(piece):
        segment, start = read_segment(piece, start)
        _evaluate(segment, weights, named, local, lanes)
        for row in range(segment.num_nodes + 1):
            _copy_row(lanes, marks, row, local, 0)
        for at in range(len(segment.output_names)):
            _copy_row(lanes, marks, segment.output_nodes[at], named, segment.output_names[at])
        edges, node, end = (
            segment.edges,
            np.uint64(segment.num_nodes),
            np.uint64(len(segment.edges)),
        )
        while end:
            end -= ONE + ONE
            flagged, code = np.uint64(edges[end]), edges[end + ONE]
            source, total = flagged >> ONE, code + node % np.uint64(BANKS) * bank_rows
            _multiply_add(lanes, derivatives, total, derivatives, total, marks, node, local, source)
            _multiply_add(lanes, marks, source, marks, source, marks, node, weights, code)
            node -= flagged & ONE
        for at in range(segment.num_inputs):
            _copy_row(lanes, named, segment.first_name + at, marks, 1 + at)
