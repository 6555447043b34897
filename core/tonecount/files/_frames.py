"""How a signal is cut into frames, and what its frequencies mean."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple, Protocol

import numpy as np

from tonecount import limits
from tonecount._errors import InputError
from tonecount._results.utc import utc_text
from tonecount._units import with_prefix
from tonecount.files._channels import Samples
from tonecount.files._recording import Stated, StatedTime, flag_of

MOST_MISSING = 0.25
"""The share of a frame that the estimators can do without."""
_AUDIO_RATES = 200e3
_AUDIO_FRAME = 0.04  # seconds: tones of speech, keys and machines hold still for about this long
_DEMODULATED_FRAME = 4.0  # seconds: shafts and blades turn a few times in one
_DEMODULATED_SAMPLES = 2**16  # with no rate
NO_ABSOLUTE_NOTE = (
    "there are no absolute frequencies: cycles a sample cannot be added to a centre in hertz"
)
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


class Span(NamedTuple):
    """A number of samples or of seconds, or all that there is."""

    amount: float
    unit: Literal["samples", "seconds", "all", "auto"]

    @classmethod
    def parse(cls, text: str) -> "Span":
        if text in ("all", "auto"):
            return cls(math.inf, "all" if text == "all" else "auto")
        if re.fullmatch(r"[0-9]{1,18}", text):
            return cls(int(text), "samples")
        if match := re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]*)?|\.[0-9]+) ?(s|ms|us)", text):
            return cls(float(match[1]) * _SECONDS[match[2]], "seconds")
        raise InputError(
            f"expected a number of samples, or a time such as 40ms or 1.5s, got {text!r}"
        )

    def samples(self, sample_rate: float | None, name: str, whole: int | None = None) -> int:
        if self.unit == "samples":
            return int(self.amount)
        if self.unit == "auto":
            raise InputError(
                f"{flag_of(name)} auto: only tonecount count chooses a frame length. In a program, "
                "take that of tonecount.survey",
                name,
            )
        if self.unit == "all":
            if whole is None:
                raise InputError(
                    f"{flag_of(name)} all: only the frame length of a file can be all", name
                )
            return whole
        if sample_rate is None:
            raise InputError(f"{flag_of(name)} is a time, which needs --sample-rate", name)
        return round(self.amount * sample_rate)


class FramingFlags(Protocol):
    frame_length: Span | None
    hop: Span | None


def usual_frame_length(sample_rate: float | None, flags: object = None) -> int:
    if getattr(flags, "demodulate", None):
        samples = _DEMODULATED_FRAME * (sample_rate or 0) or _DEMODULATED_SAMPLES
        return int(min(max(2 ** round(math.log2(samples)), 4096), limits.MAX_FRAME_LENGTH))
    if sample_rate is None or sample_rate > _AUDIO_RATES:
        return 1024
    return int(min(4096, max(256, 2 ** round(math.log2(_AUDIO_FRAME * sample_rate)))))


def frames_of(samples: Samples, frame_length: int, hop: int = 1) -> Samples:
    """A view: [samples] as [frames, frame_length], or [samples, channels] with those between."""
    return np.lib.stride_tricks.sliding_window_view(samples, frame_length, axis=0)[::hop]


def without_absent_channels(frames: Samples) -> Samples:
    """[..., channels, samples], with silence for a channel that would cost the others a frame."""
    is_absent = np.isnan(frames).mean(axis=-1, keepdims=True) > MOST_MISSING
    is_absent &= ~is_absent.all(axis=-2, keepdims=True)
    return np.where(is_absent, 0, frames) if is_absent.any() else frames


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
    if settled[0] is None and settled[1] is not None:
        notes.append(NO_ABSOLUTE_NOTE)
    return settled[0], settled[1]


def settle_start_time(
    stated: StatedTime | None, given: datetime | None, rate: float | None, notes: list[str]
) -> datetime | None:
    """A flag's, else the input's, and a note says which. With no rate, no frame can be timed."""
    if rate is None and given:
        raise InputError("--start-time needs --sample-rate, to time the frames", "start_time")
    if rate is None or stated is None:
        return given
    found = f"{utc_text(stated.value)}, from {stated.origin}"
    notes.append(
        f"start time {utc_text(given)}, in place of {found}" if given else f"start time {found}"
    )
    return given or stated.value


@dataclass(frozen=True)
class Framing:
    frame_length: int
    hop: int
    sample_rate: float | None

    @classmethod
    def from_flags(
        cls, flags: FramingFlags, rate: float | None, default: int, whole: int | None = None
    ) -> "Framing":
        """`whole` is the length that `all` stands for."""
        span = flags.frame_length
        length = span.samples(rate, "frame_length", whole) if span else default
        if span and not limits.MIN_FRAME_LENGTH <= length <= limits.MAX_NARROW_FRAME_LENGTH:
            raise InputError(
                f"--frame-length must be from {limits.MIN_FRAME_LENGTH} to "
                f"{limits.MAX_FRAME_LENGTH} samples, or with a narrow --search-band to "
                f"{limits.MAX_NARROW_FRAME_LENGTH}, got {length}",
                "frame_length",
            )
        hop = flags.hop.samples(rate, "hop") if flags.hop else length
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

    def __str__(self) -> str:
        text = f"{self.frame_length:,} samples"
        if self.sample_rate:
            text += f" ({with_prefix(self.frame_length / self.sample_rate, 's', 3)})"
        return text + (f", {self.hop:,} apart" if self.hop != self.frame_length else "")
