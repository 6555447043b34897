"""Frames whose cost a test chooses, whatever the kernels make of hard signals.

A server or worker that starts with `PRELUDE` spends a frame's first sample, less `MARK`, in seconds
of its core, if that is above zero. Like the kernels, it frees the GIL and heeds a halt.
"""

import time
from pathlib import Path

import numpy as np

MARK = 1000.0
FOR_EVER = 1e6
PRELUDE = f"""
import hashlib, time, tonecount
def estimate_batch(estimator, run, real=tonecount.Estimator.estimate_batch, **options):
    frames = run.frames() if hasattr(run, "frames") else run
    seconds = (frames[:, 0].real - {MARK}).clip(0).sum()
    end, load = time.thread_time() + seconds, bytes(2**20)
    while time.thread_time() < end:
        if options["halt"].is_set():
            raise tonecount.Halted
        hashlib.sha256(load)
    return real(estimator, run, **options)
tonecount.Estimator.estimate_batch = estimate_batch
"""


def costing(*seconds, length=64):
    """Real frames of a tone in noise, as `rf64_le`, which take so long each."""
    noise = np.random.default_rng(0).normal(0, 0.01, (len(seconds), length))
    frames = np.cos(0.7 * np.arange(length)) + noise
    frames[:, 0] = np.where(seconds, MARK + np.array(seconds), frames[:, 0])
    return frames.tobytes()


def is_at_rest(process):
    """Whether no thread of the child is running or waiting for a core, a few times in a row.

    Only Linux tells, and elsewhere this is always true.
    """
    for _ in range(5):
        time.sleep(0.02)
        for path in Path(f"/proc/{process.pid}/task").glob("*/stat"):
            if path.read_text().rpartition(")")[2].split()[0] == "R":
                return False
    return True
