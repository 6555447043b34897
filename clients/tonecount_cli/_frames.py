"""How a signal is cut into frames, and what its frequencies mean."""

import argparse
import math
from dataclasses import dataclass
from typing import Any

from tonecount import Estimator, InputError, limits
from tonecount._units import with_prefix
from tonecount.files._recording import Stated

_AUDIO_RATES = 200e3
_AUDIO_FRAME = 0.04  # seconds: tones of speech, keys and machines hold still for about this long


def usual_frame_length(sample_rate: float | None) -> int:
    if sample_rate is None or sample_rate > _AUDIO_RATES:
        return 1024
    return int(min(4096, max(256, 2 ** round(math.log2(_AUDIO_FRAME * sample_rate)))))


def settle_tuning(
    rate: Stated | None,
    center: Stated | None,
    given_rate: float | None,
    given_center: float | None,
    notes: list[str],
) -> tuple[float | None, float | None]:
    """The sample rate and the centre frequency: a flag's, else the input's. Notes say which."""
    if given_rate is None and rate is None:
        notes.append("no sample rate is stated: frequencies are in cycles a sample (--sample-rate)")
    elif given_rate is None and rate and not 1e-30 <= rate.value <= 1e30:
        raise InputError(f"{rate.origin} gives a rate of {rate.value:g}: give --sample-rate")
    settled = []
    for name, unit, stated, given in (
        ("sample rate", "S/s", rate, given_rate),
        ("centre frequency", "Hz", center, given_center),
    ):
        if stated is not None:
            found = f"{with_prefix(stated.value, unit, 12)}, from {stated.origin}"
            if given is None:
                notes.append(f"{name} {found}")
            elif given != stated.value:
                notes.append(f"{name} {with_prefix(given, unit, 12)}, in place of {found}")
        settled.append(float(stated.value) if given is None and stated else given)
    return settled[0], settled[1]


@dataclass(frozen=True)
class Framing:
    frame_length: int
    hop: int
    sample_rate: float | None

    @classmethod
    def from_flags(cls, args: argparse.Namespace, rate: float | None, default: int) -> "Framing":
        length = args.frame_length.samples(rate, "frame_length") if args.frame_length else default
        if args.frame_length and not limits.MIN_FRAME_LENGTH <= length <= limits.MAX_FRAME_LENGTH:
            raise InputError(
                f"--frame-length must be from {limits.MIN_FRAME_LENGTH} to "
                f"{limits.MAX_FRAME_LENGTH} samples, got {length}",
                "frame_length",
            )
        hop = args.hop.samples(rate, "hop") if args.hop else length
        if hop < 1:
            raise InputError("--hop must be one sample or more", "hop")
        return cls(length, hop, rate)

    @property
    def bin_width(self) -> float:
        return (self.sample_rate or 1.0) / self.frame_length

    def frames_in(self, samples: int) -> int:
        return max(0, (samples - self.frame_length) // self.hop + 1)

    def samples_in(self, frames: int) -> int:
        return (frames - 1) * self.hop + self.frame_length if frames else 0

    def estimator(self, options: dict[str, Any], is_complex: bool) -> Estimator:
        """An estimator at this rate, checked against these frames."""
        estimator = Estimator(**options | {"sample_rate": self.sample_rate})
        estimator.check(self.frame_length, is_complex)
        return estimator

    def __str__(self) -> str:
        text = f"{self.frame_length:,} samples"
        if self.sample_rate:
            text += f" ({with_prefix(self.frame_length / self.sample_rate, 's', 3)})"
        return text + (f", {self.hop:,} apart" if self.hop != self.frame_length else "")
