"""One count over all the channels of an array, with bearings."""

from tonecount.joint._batch import JointBatch
from tonecount.joint._estimator import JointEstimator, estimate_joint, estimate_joint_batch, warm_up
from tonecount.joint._options import JointOptions
from tonecount.joint._raw import ChannelDatatype

__all__ = [
    "ChannelDatatype",
    "JointBatch",
    "JointEstimator",
    "JointOptions",
    "estimate_joint",
    "estimate_joint_batch",
    "warm_up",
]
