"""Follow lines from frame to frame, those too weak for any one frame among them.

`track` and `Tracker` take samples. `Follower` is the step behind them, for a pipeline that counts
its frames elsewhere.
"""

from tonecount.tracks._batch import TrackedBatch
from tonecount.tracks._follower import Follower
from tonecount.tracks._history import History, Tracking
from tonecount.tracks._options import TrackOptions
from tonecount.tracks._tracker import Tracker, track, warm_up

__all__ = [
    "Follower",
    "History",
    "TrackOptions",
    "TrackedBatch",
    "Tracker",
    "Tracking",
    "track",
    "warm_up",
]
