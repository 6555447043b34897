"""Results on their way to text: listing their numbers, and splicing those into a template."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from tonecount_kernels import layout
from tonecount_kernels.compiler import exact_entry_point
from tonecount_kernels.layout import Array

BLOCK = 32  # bytes that are copied at once: every text needs this many to spare at its end

_BYTES = ir.VectorType(ir.IntType(8), BLOCK)


def _block_copier(is_stop: Callable[[Any, Any], Any]) -> Any:
    """(text, at, source, start): copy a block, and count its bytes before the first stop."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def address(argument: int) -> Any:
            text = context.make_array(signature.args[argument])(context, builder, values[argument])
            at = values[argument + 1]
            if context.enable_boundscheck:
                last = builder.add(at, at.type(BLOCK - 1))
                cgutils.do_boundscheck(context, builder, last, text.nitems)
            return builder.bitcast(builder.gep(text.data, [at]), _BYTES.as_pointer())

        block = builder.load(address(2), align=1)
        builder.store(block, address(0), align=1)
        stops = builder.bitcast(is_stop(builder, block), ir.IntType(BLOCK))
        return builder.zext(builder.cttz(stops, cgutils.false_bit), ir.IntType(64))

    return intrinsic(
        lambda _, text, at, source, start: (types.intp(text, types.intp, source, types.intp), write)
    )


_copy_to_mark = _block_copier(
    lambda builder, block: builder.icmp_unsigned("<=", block, _BYTES([layout.END_MARK] * BLOCK))
)
_copy_to_comma = _block_copier(
    lambda builder, block: builder.icmp_unsigned("==", block, _BYTES([ord(",")] * BLOCK))
)


@exact_entry_point
def list_numbers(
    summary: Array,
    tones: Array,
    orders: Array,
    frequencies: Array,
    is_complex: bool,
    first_order: int,
    numbers: Array,
) -> int:
    """Put the valid frames' numbers in the order of their text, and return how many there are.

    The table of orders starts at `first_order`, and is left out if that is negative.
    """
    at = 0
    for frame in range(len(summary)):
        row = summary[frame]
        if row[layout.STATUS] != layout.STATUS_OK:
            continue
        for tone in range(int(row[layout.COUNT])):
            for field in range(layout.TONE_FIELDS):
                numbers[at] = tones[frame, tone, field]
                at += 1
        for field in range(layout.NOISE_VARIANCE, layout.OFFSET_Q + is_complex):
            numbers[at] = row[field]
            at += 1
        if first_order < 0:
            continue
        table = orders[frame]
        for order in range(first_order, int(row[layout.LAST_ORDER]) + 1):
            previous = table[order - 1, layout.LOG_LIKELIHOOD] if order else 0.0
            numbers[at] = table[order, layout.LOG_LIKELIHOOD]
            numbers[at + 1] = numbers[at] - previous
            numbers[at + 2] = table[order, layout.PENALTY]
            numbers[at + 3] = table[order, layout.SCORE] + 0.0  # no −0
            at += 4
            for tone in range(order):
                numbers[at] = frequencies[frame, order * (order - 1) // 2 + tone]
                at += 1
    return at


@exact_entry_point
def splice(template: Array, numbers: Array, labels: Array, text: Array, ends: Array) -> None:
    """Write the template with the next of `numbers` or `labels` for each mark, noting rows' ends.

    Each of those is followed by a comma, and is shorter than a block.
    """
    at = start = next_number = next_label = row = 0
    while row < len(ends):
        length = _copy_to_mark(text, at, template, start)
        at += length
        start += length
        if length == BLOCK:
            continue
        mark = template[start]
        start += 1
        if mark == layout.END_MARK:
            ends[row] = at
            row += 1
        elif mark == layout.LABEL_MARK:
            length = _copy_to_comma(text, at, labels, next_label)
            at += length
            next_label += length + 1
        else:
            length = _copy_to_comma(text, at, numbers, next_number)
            at += length
            next_number += length + 1
