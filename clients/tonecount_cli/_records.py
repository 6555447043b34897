"""Results and gaps, as the JSON values of the stream protocol."""

import os
from typing import Any

from tonecount import Detail, Estimator
from tonecount.files._channels import Samples
from tonecount_cli._frames import Framing

Record = dict[str, Any]

_BATCH_SECONDS = 0.5
_BATCH_SAMPLES = 2**19


def is_gap(record: Record) -> bool:
    return "count" not in record


def gap(first_frame: int, frames: int, code: str, reason: str) -> Record:
    return {
        "type": "gap",
        "first_frame": first_frame,
        "frames": frames,
        "reason": reason,
        "code": code,
    }


def locate(record: Record, sample_rate: float | None, center_frequency: float | None) -> None:
    """Add to a result what only the command knows: its time, and absolute frequencies."""
    if is_gap(record):
        return
    if sample_rate is not None:
        record["time"] = record["first_sample"] / sample_rate
        record["sample_rate"] = sample_rate
    if center_frequency is not None:
        record["center_frequency"] = center_frequency
        for tone in record.get("tones", ()):
            tone["absolute_frequency"] = center_frequency + tone["frequency"]


class FrameCounter:
    """Counts the tones of frames in this process."""

    def __init__(
        self,
        estimator: Estimator,
        framing: Framing,
        is_complex: bool,
        detail: Detail,
        threads: int | None,
    ) -> None:
        self._estimator, self._hop, self._detail = estimator, framing.hop, detail
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._threads = threads or min(8, cores or 1)
        in_time = int(
            _BATCH_SECONDS / estimator.work(framing.frame_length, is_complex, 1000) * 1000
        )
        in_memory = _BATCH_SAMPLES // max(framing.frame_length, framing.hop)
        self.batch_frames = max(1, min(self._threads * max(1, in_time), in_memory, 4096))
        """How many frames to pass at once, so that progress shows and Ctrl-C is heard."""

    def __call__(self, frames: Samples, first_frame: int, first_sample: int) -> list[Record]:
        batch = self._estimator.estimate_batch(frames, threads=self._threads, skip_invalid=True)
        records: list[Record] = []
        for index, result in enumerate(batch.to_dicts(self._detail)):
            frame = first_frame + index
            if result is not None:
                records.append(
                    {"frame": frame, "first_sample": first_sample + index * self._hop, **result}
                )
            elif records and records[-1].get("reason") == batch.problem(index):
                records[-1]["frames"] += 1
            else:
                records.append(gap(frame, 1, "invalid", batch.problem(index) or ""))
        return records
