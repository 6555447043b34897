"""Recordings from files: sound, SigMF, raw samples, arrays, instruments' formats and tables."""

from tonecount.files._per_channel.values import read_positions
from tonecount.files._reading import Recording, read
from tonecount.files._recording import Segment, Sweep

__all__ = ["Recording", "Segment", "Sweep", "read", "read_positions"]
