"""A stream's settings, as its sender, its watchers and the listing are told them."""

from typing import Any

from tonecount.internal.times import utc_text
from tonecount.tracks import TrackOptions
from tonecount_service._base.fields import StreamFields
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.counters import RadarCounter

_FIRST_FIELDS = {"detail", "datatype", "frame_length", "hop", "name", "overflow", "first_frame"}
_ENVELOPES = {"amplitude_envelopes", "phase_envelopes"}


def described(spec: StreamSpec, fields: StreamFields, **middle: object) -> dict[str, Any]:
    """Keys keep the order in which they were added to the protocol. `resume` is never here."""
    counter = spec.counter
    options: Any = counter.options
    config = counter.detector.config if isinstance(counter, RadarCounter) else None
    return {
        "id": spec.id,
        **fields.model_dump(include=_FIRST_FIELDS),
        "hop": spec.hop,
        "sample_rate": (config or options).sample_rate,
        "options": options.model_dump(exclude_unset=True, exclude=_ENVELOPES)
        | fields.model_dump(exclude_unset=True, include=set(TrackOptions.model_fields)),
        **middle,
        **{
            name: getattr(options, name, None)
            for name in ("center_frequency", "channel_count", "channel_layout")
        },
        "track": fields.track,
        "radar": config and config.given(),
        "radar_limits": config and config.limits(),
    }


def sender_of(spec: StreamSpec, fields: StreamFields) -> dict[str, Any]:
    """What a sender keeps from one connection to the next. These keys come last."""
    start_time = fields.start_time and utc_text(fields.start_time)
    return {"sender": fields.sender or spec.id, "start_time": start_time, "hold": fields.hold}
