"""A batch's columns as bytes, for another process that runs the same release."""

import numpy as np

from tonecount._batch import Batch
from tonecount._estimator import Estimator
from tonecount._results import Detail
from tonecount.joint import JointEstimator
from tonecount_kernels import layout


def _is_sent(column: str, detail: Detail) -> bool:
    # The tables of the orders grow with the square of max_order, and only `full` shows them.
    return detail == "full" or not column.startswith("order")


def pack(batch: Batch, detail: Detail) -> bytes:
    """For each column, a bit for every value that is not NaN, and then those values."""
    pieces = []
    for name, column in batch._columns._asdict().items():
        if _is_sent(name, detail):
            present = column == column
            pieces += [np.packbits(present).data, column[present].data]
    return b"".join(pieces)


def unpack(
    data: memoryview,
    detail: Detail,
    estimator: Estimator | JointEstimator,
    frames: int,
    frame_length: int,
    is_complex: bool,
) -> Batch:
    """Undo `pack` of this estimator's batch of such frames, or raise `ValueError`."""
    batch = estimator._blank_batch(frames, frame_length, is_complex)
    columns = batch._columns
    for name, column in columns._asdict().items():
        if column.dtype.kind in "fc":
            column.fill(np.nan)
        if _is_sent(name, detail):
            bits = np.frombuffer(data, np.uint8, -(-column.size // 8))
            present = np.unpackbits(bits, count=column.size).view(bool).reshape(column.shape)
            values = np.frombuffer(data, column.dtype, np.count_nonzero(present), bits.nbytes)
            column[present] = values
            data = data[bits.nbytes + values.nbytes :]
    # The kernels that write JSON index by these, and check no bounds.
    orders = columns.summary[batch.valid][:, [layout.COUNT, layout.LAST_ORDER]]
    if len(data) or not ((orders >= 0) & (orders <= columns.tones.shape[1])).all():
        raise ValueError("these are not the columns of such frames")
    return batch
