"""Reading recordings piece by piece, as the command and the service do."""

from tonecount.files._array_files import array_name, open_files
from tonecount.files._breaks import Break
from tonecount.files._channels import Channels, Mixer, Samples, choose_mixer
from tonecount.files._formats import broadcast_wave, kiwi
from tonecount.files._formats.lanes import block_order, lane_order
from tonecount.files._formats.wav_chunks import (
    LOW_BYTES_NOTE,
    WavHeader,
    fills_low_bytes,
    is_wav,
    read_header,
)
from tonecount.files._frames import (
    Framing,
    Span,
    frames_of,
    settle_start_time,
    settle_tuning,
    usual_frame_length,
    without_absent_channels,
)
from tonecount.files._keywords import as_flags, with_keywords
from tonecount.files._opening import open_recording
from tonecount.files._packets.dca1000 import DATA_PORT, card_packet
from tonecount.files._packets.holes import Hole, WholeUnits
from tonecount.files._packets.sequencer import LOST, RESTART, Packet, in_order
from tonecount.files._per_channel.headings import QUANTITIES
from tonecount.files._per_channel.values import read_channel_table
from tonecount.files._recording import (
    CHANNEL_LAYOUTS,
    FORMAT_FLAGS,
    LAYOUTS,
    MAX_CHANNELS,
    SWEEP_UNITS,
    OpenFile,
    ReadingHints,
    Segment,
    Stated,
    StatedTime,
    flag_of,
)
from tonecount.files._scratch import scratch_folder
from tonecount.files._selection import Selection, reading_hints, select
from tonecount.files._stereo import (
    IQ_NOTE,
    JUDGED_SAMPLES,
    looks_like_iq,
    may_be_iq,
    sound_channels,
)

__all__ = [
    "CHANNEL_LAYOUTS",
    "DATA_PORT",
    "FORMAT_FLAGS",
    "IQ_NOTE",
    "JUDGED_SAMPLES",
    "LAYOUTS",
    "LOST",
    "LOW_BYTES_NOTE",
    "MAX_CHANNELS",
    "QUANTITIES",
    "RESTART",
    "SWEEP_UNITS",
    "Break",
    "Channels",
    "Framing",
    "Hole",
    "Mixer",
    "OpenFile",
    "Packet",
    "ReadingHints",
    "Samples",
    "Segment",
    "Selection",
    "Span",
    "Stated",
    "StatedTime",
    "WavHeader",
    "WholeUnits",
    "array_name",
    "as_flags",
    "block_order",
    "broadcast_wave",
    "card_packet",
    "choose_mixer",
    "fills_low_bytes",
    "flag_of",
    "frames_of",
    "in_order",
    "is_wav",
    "kiwi",
    "lane_order",
    "looks_like_iq",
    "may_be_iq",
    "open_files",
    "open_recording",
    "read_channel_table",
    "read_header",
    "reading_hints",
    "scratch_folder",
    "select",
    "settle_start_time",
    "settle_tuning",
    "sound_channels",
    "usual_frame_length",
    "with_keywords",
    "without_absent_channels",
]
