"""Samples with no header, as SDR tools write them."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from tonecount._errors import InputError
from tonecount._units import PREFIXES, counted
from tonecount.datatypes import DATATYPE_NAMES, Datatype
from tonecount.files._channels import Channels, Samples
from tonecount.files._recording import OpenFile, ReadingHints, Stated

_ALIASES = {
    "cs8": "ci8",
    "sc8": "ci8",
    "cs16": "ci16",
    "sc16": "ci16",
    "cfile": "cf32",
    "fc32": "cf32",
    "fc64": "cf64",
    "f32": "rf32",
    "f64": "rf64",
    "s16": "ri16",
}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc\.raw")
_RTL_433 = re.compile(r"_(\d+(?:\.\d+)?)M_(\d+(?:\.\d+)?)k\.c[usf]\d+$")


def datatype_in_name(path: Path) -> str | None:
    if _GQRX.fullmatch(path.name):
        return "cf32_le"
    ending = path.suffix[1:].lower()
    ending = _ALIASES.get(ending, ending)
    return next((name for name in (ending, f"{ending}_le") if name in DATATYPE_NAMES), None)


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


def read_samples(
    file: IO[bytes], offset: int, count: int, datatype: Datatype, channels: int
) -> Samples:
    """`count` samples of interleaved channels, from the byte `offset`."""
    size = count * channels * datatype.sample_bytes
    file.seek(offset)
    if len(data := file.read(size)) < size:
        raise InputError("the file became shorter while it was read")
    return datatype.decode(data).reshape(count, channels)


def cut_sample_notes(spare_bytes: int, datatype: Datatype) -> list[str]:
    note = (
        f"left out {counted(spare_bytes, 'byte')} at the end, too few for a sample: "
        f"the file was cut short, or is not {datatype.name}"
    )
    return [note] if spare_bytes else []


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    name = hints.datatype or datatype_in_name(path)
    if name is None:
        raise InputError(
            "this is no WAV, FLAC, SigMF, NumPy, MATLAB or CSV file. For raw samples give "
            "--datatype: cu8 (rtl_sdr), ci8 (HackRF), ci16_le, cf32_le (GNU Radio), rf32_le, ...",
            "datatype",
        )
    datatype = Datatype.parse(name)
    channels, header = hints.channel_count or 1, hints.header_bytes or 0
    step = channels * datatype.sample_bytes
    length, spare = divmod(max(0, path.stat().st_size - header), step)
    file = resources.enter_context(path.open("rb"))
    center, rate = _tuning_in_name(path.name)
    notes = [f"{name} is assumed from the file's name (--datatype changes it)"]
    return OpenFile(
        f"raw {name}",
        Channels.numbered(channels, datatype.is_complex),
        length,
        lambda start, stop: read_samples(
            file, header + start * step, stop - start, datatype, channels
        ),
        rate,
        center,
        notes=notes * (hints.datatype is None) + cut_sample_notes(spare, datatype),
    )
