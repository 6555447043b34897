"""Results and gaps, as the JSON values of the stream protocol."""

import os
import re
from typing import Any

import numpy as np

from tonecount import Advisory, Detail, Estimate, Estimator, Tone
from tonecount._results.advisories import where
from tonecount._results.fields import keys, to_values
from tonecount.files._channels import Samples
from tonecount.files._frames import Framing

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


def general_message(warning: Record) -> str:
    """A warning's words without their place and size, which differ from frame to frame."""
    message: str = warning["message"]
    return re.sub(r" \(.*?\)", "", message) if "start" in warning else message


def locate(record: Record, sample_rate: float | None, center_frequency: float | None) -> None:
    """Add to a result what only the command knows: its time, and the centre then in force."""
    if is_gap(record):
        return
    if sample_rate is not None:
        record["time"] = record["first_sample"] / sample_rate
        record["sample_rate"] = sample_rate
    if center_frequency is not None:
        record["center_frequency"] = center_frequency
        for tone in record.get("tones", ()):
            tone["absolute_frequency"] = center_frequency + tone["frequency"]
            _move_to_end(tone, _AFTER_ABSOLUTE)
    _move_to_end(record, _AFTER_WARNINGS)


def _move_to_end(values: Record, names: list[str]) -> None:
    for name in names:
        if name in values:
            values[name] = values.pop(name)


def _keys_after(kind: type, name: str) -> list[str]:
    names = [each.name for each in keys(kind)]
    return names[names.index(name) + 1 :]


# A line's keys keep their places, so those that results have gained follow the command's own.
_AFTER_ABSOLUTE = _keys_after(Tone, "absolute_frequency")
_AFTER_WARNINGS = _keys_after(Estimate, "warnings")


class FrameCounter:
    """Counts the tones of frames in this process."""

    def __init__(
        self,
        estimator: Estimator,
        framing: Framing,
        is_complex: bool,
        detail: Detail,
        threads: int | None,
        allow_missing: bool = False,
    ) -> None:
        """With `allow_missing`, a frame with a few NaN is counted from the rest, and warned of."""
        self._allow_missing = allow_missing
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
        batch = self._estimator.estimate_batch(
            frames, threads=self._threads, skip_invalid=True, allow_missing=self._allow_missing
        )
        lacking = {*np.flatnonzero(np.isnan(frames).any(axis=1))} if self._allow_missing else ()
        records: list[Record] = []
        for index, result in enumerate(batch.to_dicts(self._detail)):
            frame = first_frame + index
            if result is not None:
                if index in lacking:
                    result["warnings"].append(self._missing(frames[index]))
                records.append(
                    {"frame": frame, "first_sample": first_sample + index * self._hop, **result}
                )
            elif records and records[-1].get("reason") == batch.problem(index):
                records[-1]["frames"] += 1
            else:
                records.append(gap(frame, 1, "invalid", batch.problem(index) or ""))
        return records

    def _missing(self, frame: Samples) -> Any:
        absent, rate = np.flatnonzero(np.isnan(frame)).tolist(), self._estimator.options.sample_rate
        start, stop = absent[0] / rate, absent[-1] / rate
        message = (
            f"Some samples are missing ({len(absent)} {where(start, stop, rate)}), and the tones "
            "come from the rest."
        )
        return to_values(Advisory("missing_samples", message, start, stop))
