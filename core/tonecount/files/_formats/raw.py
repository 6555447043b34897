"""Samples with no header, as SDR tools and radar capture cards write them."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

from tonecount._errors import InputError
from tonecount._units import PREFIXES, counted
from tonecount.datatypes import DATATYPE_NAMES, Datatype, sigmf_name
from tonecount.files._channels import Channels, Samples
from tonecount.files._formats.lanes import Chirps, block_order, lane_order
from tonecount.files._recording import OpenFile, ReadingHints, Stated

# `.u8` and `.int16` are left out: they are given to IQ as often as to real samples.
_ENDING = re.compile(r"[cr][fisu]\d+(_[lb]e)?|[fs]c\d+|cfile|f32|f64|s16|complex(64|128)")
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc\.raw")
_RTL_433 = re.compile(r"_(\d+(?:\.\d+)?)M_(\d+(?:\.\d+)?)k\.c[usf]\d+$")
_MMWAVE_STUDIO = re.compile(r"adc_data.*\.bin", re.I)


def datatype_in_name(path: Path) -> str | None:
    if _GQRX.fullmatch(path.name):
        return "cf32_le"
    ending = path.suffix[1:].lower()
    name = sigmf_name(ending) if _ENDING.fullmatch(ending) else None
    return name if name in DATATYPE_NAMES else None


def _tuning_in_name(name: str) -> tuple[Stated | None, Stated | None]:
    """The centre frequency and the sample rate, where Gqrx or rtl_433 named the file."""
    for pattern, prefixes in ((_GQRX, ("", "")), (_RTL_433, ("M", "k"))):
        if match := pattern.search(name):
            center, rate = (
                Stated(round(float(number) * PREFIXES[prefix], 6), "the file's name")
                for number, prefix in zip(match.groups(), prefixes, strict=True)
            )
            return center, rate
    return None, None


def _read_bytes(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    if len(data := file.read(size)) < size:
        raise InputError("the file became shorter while it was read")
    return data


def read_samples(
    file: IO[bytes], offset: int, count: int, datatype: Datatype, channels: int
) -> Samples:
    """`count` samples of interleaved channels, from the byte `offset`."""
    data = _read_bytes(file, offset, count * channels * datatype.sample_bytes)
    return datatype.decode(data).reshape(count, channels)


def cut_sample_notes(spare_bytes: int, datatype: Datatype) -> list[str]:
    note = (
        f"left out {counted(spare_bytes, 'byte')} at the end, too few for a sample: "
        f"the file was cut short, or is not {datatype.name}"
    )
    return [note] if spare_bytes else []


def _read_rows(
    file: IO[bytes], size: int, name: str, order: Chirps, hints: ReadingHints
) -> OpenFile:
    """A file of chirps or blocks, each of which holds every channel."""
    channels, chirp_bytes, length, decode = order
    chirps, spare = divmod(size, chirp_bytes)
    noun, how = ("chirp", f"{hints.lanes} lanes") if hints.lanes else ("frame", "blocks")
    if not chirps:
        raise InputError(f"a {noun} takes {chirp_bytes:,} bytes, and there are {size:,}")

    def read_rows(start: int, stop: int) -> Samples:
        first, last = start // length, -(-stop // length)
        offset = (hints.header_bytes or 0) + first * chirp_bytes
        samples = decode(_read_bytes(file, offset, (last - first) * chirp_bytes))
        return samples[start % length :][: stop - start]

    note = (
        f"left out {counted(spare, 'byte')} at the end, too few for a {noun}: "
        "check --frame-length and --channel-count"
    )
    return OpenFile(
        f"raw {name} in {how}",
        channels,
        chirps * length,
        read_rows,
        row_length=length if hints.lanes else None,
        datatype=name,
        notes=[note] * bool(spare),
    )


def _read_chirps(file: IO[bytes], size: int, lanes: int, hints: ReadingHints) -> OpenFile:
    if not (length := hints.frame_length):
        raise InputError("--lanes needs --frame-length: the samples in a chirp", "frame_length")
    if hints.channel_layout:
        raise InputError("--lanes gives the order itself: leave out --channel-layout", "lanes")
    name, receivers = hints.datatype or "ci16_le", hints.channel_count or (4 if lanes == 4 else 1)
    recording = _read_rows(file, size, name, lane_order(name, length, receivers, lanes), hints)
    notes = []
    if hints.channel_count is None and lanes == 2:
        notes.append("assumed: 1 of 4 receivers (--channel-count)")
    if recording.channels.is_complex:
        notes.append("I is taken to come first; the mmWave SDK's firmware needs --swap-iq")
    return replace(recording, notes=notes + recording.notes)


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    header = hints.header_bytes or 0
    size = max(0, path.stat().st_size - header)
    file = resources.enter_context(path.open("rb"))
    if hints.lanes:
        return _read_chirps(file, size, hints.lanes, hints)
    lanes_advice = "a capture from TI's DCA1000 needs --lanes 2 or 4, and --frame-length"
    is_radar = bool(_MMWAVE_STUDIO.fullmatch(path.name))
    name = hints.datatype or datatype_in_name(path)
    if name is None:
        raise InputError(
            "this is no sound, SigMF, NumPy, MATLAB, HDF5, Touchstone or CSV file. For raw samples "
            "give --datatype: cu8 (rtl_sdr), ci8 (HackRF), ci16_le, cf32_le (GNU Radio), rf32_le"
            + (f"; {lanes_advice}" if is_radar else ", ..."),
            "datatype",
        )
    datatype, channels = Datatype.parse(name), hints.channel_count or 1
    step = channels * datatype.sample_bytes
    length, spare = divmod(size, step)
    center, rate = _tuning_in_name(path.name)
    notes = [f"{name} is assumed from the file's name (--datatype changes it)"]
    notes *= hints.datatype is None
    if hints.channel_layout == "blocks":
        blocks = _read_rows(
            file, size, name, block_order(name, hints.frame_length, channels), hints
        )
        return replace(
            blocks, sample_rate=rate, center_frequency=center, notes=notes + blocks.notes
        )
    notes += cut_sample_notes(spare, datatype)
    return OpenFile(
        f"raw {name}",
        Channels.numbered(channels, datatype.is_complex),
        length,
        lambda start, stop: read_samples(
            file, header + start * step, stop - start, datatype, channels
        ),
        rate,
        center,
        datatype=name,
        notes=notes + [f"read as plain samples, but {lanes_advice}"] * is_radar,
    )
