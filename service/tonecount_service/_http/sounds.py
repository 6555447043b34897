"""A WAV body, read as `tonecount count` reads the file: raw samples, and what its header states."""

from contextlib import ExitStack
from typing import NamedTuple

from tonecount import InputError, LimitError
from tonecount.datatypes import Datatype
from tonecount.internal.files import (
    OpenFile,
    ReadingHints,
    Selection,
    as_flags,
    open_recording,
    scratch_folder,
    select,
    with_keywords,
)
from tonecount.internal.times import utc_text
from tonecount_service._base.fields import SoundFields
from tonecount_service._base.problems import Problem
from tonecount_service._base.settings import MAX_BODY_BYTES, MIB

# Enough for any PCM body, of which 8-bit stereo grows most. A compressed one may need more.
_MAX_DECODED_BYTES = 4 * MAX_BODY_BYTES
_BLOCK_VALUES = 2**18  # decoded at a time, to bound the floats in memory
_STATED = "sample_rate", "center_frequency", "start_time"  # by a header, unless by the query


class Sound(NamedTuple):
    data: memoryview
    query: dict[str, str]  # as it would be for these raw samples
    notes: list[str]


def read_sound(body: bytes, query: dict[str, str], *, joint: bool, framed: bool) -> Sound:
    """With `joint` the channels stay apart. A `framed` query gets a default `frame_length`."""
    choices = {name: query[name] for name in query.keys() & SoundFields.model_fields}
    keywords = SoundFields.parse({}, choices).model_dump() | {"joint": joint}
    flags = as_flags(keywords | {name: query.get(name) for name in _STATED})
    try:
        with ExitStack() as resources:
            selection = select(_opened(body, resources), flags, flags.sample_rate)
            data, datatype = _samples(selection)
    except InputError as error:
        raise type(error)(_as_for_a_query(str(error)), error.field or "body") from None
    except OSError as error:
        cause = f"a WAV body needs a temporary file ({error.strerror}): see the server's TMPDIR"
        raise Problem(503, cause) from None

    framing, channels = selection.framing, len(selection.mixer.rows)
    if joint and query.get("channel_count", str(channels)) != str(channels):
        raise InputError(f"channel_count must be {channels} for this WAV body", "channel_count")
    notes = [_as_for_a_query(note) for note in selection.notes]
    stated = {
        "datatype": datatype.name,
        "sample_rate": framing.sample_rate,
        "center_frequency": selection.center_frequency,
        "channel_count": channels if joint else None,
    }
    if framed and selection.start_time:
        stated["start_time"] = utc_text(selection.start_time)
    if framed and "frame_length" not in query:
        stated["frame_length"] = framing.frame_length
        notes.append(f"frames of {framing} (see frame_length)")
    rest = {name: text for name, text in query.items() if name not in choices}
    return Sound(data, rest | {k: str(v) for k, v in stated.items() if v is not None}, notes)


def _opened(body: bytes, resources: ExitStack) -> OpenFile:
    (path := scratch_folder(resources) / "body").write_bytes(body)
    try:
        recording = resources.enter_context(open_recording(str(path), ReadingHints()))
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ").partition(";")[0]  # the rest is about flags
        raise InputError(f"the WAV body cannot be read: {cause}") from None
    if len(recording.segments) > 1:
        raise InputError(
            f"the WAV body has a gap after {recording.segments[0].stop:,} samples, which frames "
            "must not span: use tonecount count"
        )
    return recording


def _as_for_a_query(message: str) -> str:
    return with_keywords(message.replace("--joint", "/v1/joint")).replace("=True", "=true")


def _samples(selection: Selection) -> tuple[memoryview, Datatype]:
    """The chosen channels, interleaved, in a format that holds them exactly."""
    recording, mixer = selection.recording, selection.mixer
    stored = "rf64_le" if mixer.averages else recording.datatype or "rf64_le"
    datatype = Datatype.parse(("c" if mixer.is_complex else "r") + stored[1:])
    size = recording.length * max(1, len(mixer.rows)) * datatype.sample_bytes
    if size > _MAX_DECODED_BYTES:
        raise LimitError(
            f"the WAV body's samples would take {size // MIB} MiB, and the limit is "
            f"{_MAX_DECODED_BYTES // MIB}: send a shorter part"
        )
    data, step = bytearray(), _BLOCK_VALUES // len(recording.channels.names)
    for start in range(0, recording.length, step):
        data += datatype.encode(selection.read(start, min(start + step, recording.length)))
    return memoryview(data).toreadonly(), datatype
