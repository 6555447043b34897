"""When a Broadcast WAV file starts, by its `bext` chunk (EBU Tech 3285)."""

import re
import struct
from datetime import UTC, datetime, timedelta

from tonecount.files._recording import StatedTime

# After the description and the originator: the date, the time, and the samples since midnight.
_FIELDS = struct.Struct("<320x10s8sQ")
BEXT_BYTES = _FIELDS.size

_DAY = timedelta(days=1)
_ORIGIN = "the bext chunk, whose clock is taken as UTC"


def start_time(bext: bytes, rate: float) -> StatedTime | None:
    """The count of samples is exact, while the time is in whole seconds, or that of saving.

    Recorders that keep no count write 0. Any character may part the fields of a date or a time.
    """
    date, time, samples = _FIELDS.unpack(bext.ljust(BEXT_BYTES, b"\0"))
    day = re.fullmatch(rb"(\d{4})\D(\d\d)\D(\d\d)", date)
    clock = re.fullmatch(rb"(\d\d)\D(\d\d)\D(\d\d)", time)
    has_count = 0 < samples < _DAY.total_seconds() * rate
    if not (day and (clock or has_count)):
        return None
    try:
        midnight = datetime(*map(int, day.groups()), tzinfo=UTC)  # type: ignore[misc, arg-type]
        hour, minute, second = map(int, clock.groups()) if clock else (0, 0, 0)
        stated = midnight.replace(hour=hour, minute=minute, second=second)
        if not has_count:
            return StatedTime(stated, _ORIGIN)
        counted = midnight + timedelta(seconds=samples / rate)
        # The two may lie on either side of midnight. Some writers leave the time at 0.
        is_timed = stated != midnight
        return StatedTime(counted + is_timed * round((stated - counted) / _DAY) * _DAY, _ORIGIN)
    except (ValueError, OverflowError):
        return None
