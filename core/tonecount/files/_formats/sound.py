"""WAV, FLAC and whatever else libsndfile reads."""

import re
import shutil
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from tonecount._errors import InputError
from tonecount.files._channels import Channels, Samples
from tonecount.files._recording import OpenFile, ReadingHints, Stated
from tonecount.files._scratch import scratch_folder, spill

# As SDR#, SDR++ and HDSDR name their recordings.
_IQ_NAME = re.compile(r"(?:^SDRSharp_.*|^baseband|^HDSDR_.*)_(\d+)(k?)Hz_(?:IQ|RF|\d\d-)", re.I)
_UNKNOWN_LENGTH = 2**62
_BLOCK = 2**12


def _leading_chunks(file: IO[bytes]) -> dict[bytes, tuple[int, int]]:
    """The offset and the stated size of a WAV file's chunks, as far as its samples."""
    chunks: dict[bytes, tuple[int, int]] = {}
    if file.read(12)[:4] in (b"RIFF", b"RF64"):
        while b"data" not in chunks and len(header := file.read(8)) == 8:
            name, size = struct.unpack("<4sI", header)
            if not any(name):
                break
            chunks[name] = file.tell(), size
            file.seek(size + size % 2, 1)
    return chunks


def _center_frequency(path: Path, auxi: bytes) -> Stated | None:
    # SpectraVue's chunk, which other SDR programs copy: two dates of 16 bytes, then the frequency.
    if len(auxi) >= 36 and not auxi.startswith((b"<", b"\xff\xfe")):
        return Stated(int.from_bytes(auxi[32:36], "little"), "the auxi chunk")
    if match := _IQ_NAME.search(path.name):
        return Stated(int(match[1]) * (1000 if match[2] else 1), "the file's name")
    return None


def _unfinished(sound: Any, file: IO[bytes], offset: int, size: int) -> bool:
    """Whether samples go on after the data chunk's stated end, as when a recorder is killed."""
    if sound.subtype not in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"):
        return False
    file.seek(offset + size)
    following = file.read(1024)
    is_chunk = re.match(rb"\0?[A-Za-z_][\w ]{3}...\0|\0?(ID3|TAG)", following, re.S)
    return len(following) > 16 and not is_chunk and (size == 0 or any(following))


def _as_raw(sound: Any, file: IO[bytes], offset: int, resources: ExitStack) -> Any:
    """The same samples, with no header to end them early."""
    path = scratch_folder(resources) / "samples.raw"
    file.seek(offset)
    with path.open("wb") as copy:
        shutil.copyfileobj(file, copy)
    return soundfile.SoundFile(path, "r", sound.samplerate, sound.channels, sound.subtype, "LITTLE")


def _decode_to_end(sound: Any, resources: ExitStack) -> Samples:
    """For a FLAC stream that was saved without its length."""
    # soundfile seeks after each read, which fails in such a stream.
    sound.seekable = lambda: False

    def blocks() -> Iterator[Samples]:
        while len(block := sound.read(_BLOCK, always_2d=True)):
            yield block

    return spill(blocks(), resources)


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    file = resources.enter_context(path.open("rb"))
    chunks = _leading_chunks(file)
    file.seek(chunks.get(b"auxi", (0, 0))[0])
    auxi = file.read(36) if b"auxi" in chunks else b""
    notes = []
    try:
        sound = resources.enter_context(soundfile.SoundFile(bytes(path)))
        kind = f"{sound.format}, {sound.subtype_info.lower().replace('pcm', 'PCM')}"
        length, decoded = sound.frames, None
        if re.search(r"(?m)^data *: \d+ \(should be", sound.extra_info):
            notes.append("the header promises more samples than there are: cut short, or piped")
        elif b"data" in chunks and _unfinished(sound, file, *chunks[b"data"]):
            notes.append("the header's length is too small: reading on to the end of the file")
            sound = resources.enter_context(_as_raw(sound, file, chunks[b"data"][0], resources))
            length = sound.frames
        elif length >= _UNKNOWN_LENGTH:
            decoded = _decode_to_end(sound, resources)
            length = len(decoded)
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"not a readable sound file ({error.error_string.rstrip('.')}); "
            "for raw samples give --datatype and --header-bytes"
        ) from None

    def read_samples(start: int, stop: int) -> Samples:
        if decoded is not None:
            return decoded[start:stop]
        try:
            if sound.tell() != start:
                sound.seek(start)
            block = np.asarray(sound.read(stop - start, always_2d=True))
            if len(block) == stop - start:
                return block
            cause = "it ends early"
        except soundfile.LibsndfileError as error:
            cause = error.error_string
        raise InputError(f"{path.name} is damaged between samples {start} and {stop}: {cause}")

    channels, center = Channels.numbered(sound.channels, False), None
    if sound.channels == 2:
        center = _center_frequency(path, auxi)
        is_iq = center is not None or bool(auxi)
        channels = replace(channels, names=["left", "right"], default="iq" if is_iq else "average")
    rate = Stated(sound.samplerate, "the header")
    return OpenFile(kind, channels, length, read_samples, rate, center, notes=notes)
