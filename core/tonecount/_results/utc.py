"""Times of day. They are counted in whole microseconds from 1970, and written in UTC."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tonecount._errors import InputError

Time = datetime | str

MICROSECONDS = 10**6  # in a second
_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_EARLIEST, _LATEST = (
    (each.replace(tzinfo=UTC) - _EPOCH) // _TICK for each in (datetime.min, datetime.max)
)
# A query string turns an offset's + into a space.
_SPOILT_OFFSET = re.compile(r"(:\d\d(?:[.,]\d+)?) (\d\d(?::?\d\d)?)$")


def parse_time(value: Any, name: str) -> datetime:
    """From a `datetime` with a zone, or from ISO 8601 text, which is in UTC if it names none."""
    if isinstance(value, datetime) and value.utcoffset() is None:
        raise InputError(f"{name} needs a time zone, as datetime.now(UTC) has", name)
    with suppress(ValueError, OverflowError):
        moment = value
        if isinstance(value, str):
            moment = datetime.fromisoformat(_SPOILT_OFFSET.sub(r"\1+\2", value.strip().upper()))
        if isinstance(moment, datetime):
            return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    raise InputError(
        f"{name} must be a time in ISO 8601, such as 2026-03-01T09:30:00Z, got {repr(value)[:40]}",
        name,
    )


def microseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // _TICK


def later(time: int, seconds: float) -> int:
    """It stops at the years 1 and 9999, as ISO 8601 does."""
    shift = min(max(seconds * MICROSECONDS, _EARLIEST - _LATEST), _LATEST - _EARLIEST)
    return min(max(time + round(shift), _EARLIEST), _LATEST)


def as_datetime(time: int) -> datetime:
    return _EPOCH + time * _TICK


def utc_text(time: int | datetime) -> str:
    """Always of one width, so that the texts sort as the times do."""
    moment = time.astimezone(UTC) if isinstance(time, datetime) else as_datetime(time)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


@dataclass(frozen=True, slots=True)
class Clock:
    """When frames start: frame 0 at `start`, and the others `period` seconds apart."""

    start: int
    period: float

    @classmethod
    def of(cls, start_time: Time | None, hop: int, options: Any) -> "Clock | None":
        """For frames `hop` samples apart, if there is a `start_time`."""
        if start_time is None:
            return None
        start = microseconds(parse_time(start_time, "start_time"))
        if "sample_rate" not in options.model_fields_set:
            raise InputError("start_time needs sample_rate, to time the later frames", "start_time")
        return cls(start, hop / options.sample_rate)

    @classmethod
    def of_cubes(
        cls, start_time: Time | None, frame_period: float | None, first_cube: int = 0
    ) -> "Clock | None":
        """The same for a radar's cubes, of which `first_cube` becomes number 0."""
        if start_time is None:
            return None
        start = microseconds(parse_time(start_time, "start_time"))
        if frame_period is None:
            raise InputError("start_time needs frame_period in the radar's config", "start_time")
        return cls(later(start, first_cube * frame_period), frame_period)

    def at(self, frame: int) -> int:
        return later(self.start, frame * self.period)

    def texts(self, frames: NDArray[Any]) -> NDArray[np.str_]:
        """`utc_text(at(frame))` for each."""
        shifts = np.minimum(frames * self.period * MICROSECONDS, _LATEST - _EARLIEST)
        times = np.minimum(self.start + np.rint(shifts).astype(np.int64), _LATEST)
        return np.asarray(np.datetime_as_string(times.astype("datetime64[us]"), timezone="UTC"))
