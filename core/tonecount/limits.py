"""The sizes that the estimator accepts."""

from tonecount_kernels.layout import MAX_MAGNITUDE

__all__ = [
    "MAX_CHANNELS",
    "MAX_FRAME_LENGTH",
    "MAX_JOINT_SAMPLES",
    "MAX_MAGNITUDE",
    "MAX_NARROW_FRAME_LENGTH",
    "MAX_ORDER",
    "MIN_FRAME_LENGTH",
]

MIN_FRAME_LENGTH = 4
MAX_FRAME_LENGTH = 2**20
MAX_NARROW_FRAME_LENGTH = 2**24  # where a band holds at most MAX_FRAME_LENGTH of its bins
MAX_ORDER = 64
MAX_CHANNELS = 64
MAX_JOINT_SAMPLES = 2**22  # in a frame, over all its channels
