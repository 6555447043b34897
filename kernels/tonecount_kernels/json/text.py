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

_POINT_ZERO = len(".0")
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
def gather(arrays: tuple[Array, ...], steps: Array, numbers: Array) -> None:
    """List the numbers that `steps` name, frame by frame. Each array has a row for each frame."""
    frame = 0
    for step in range(len(steps)):
        if steps[step, 0] < 0:
            frame += 1
            continue
        rows = arrays[int(steps[step, 0])]
        less = rows[frame, int(steps[step, 2])] if steps[step, 2] >= 0 else 0.0
        numbers[step - frame] = rows[frame, int(steps[step, 1])] - less + steps[step, 3]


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
            at += length - (_POINT_ZERO if mark == layout.WHOLE_MARK else 0)
            next_number += length + 1
