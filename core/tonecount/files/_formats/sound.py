"""WAV, FLAC and whatever else libsndfile reads."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from tonecount._errors import InputError
from tonecount.files._breaks import Break, with_breaks
from tonecount.files._channels import Samples
from tonecount.files._formats import broadcast_wave, kiwi
from tonecount.files._formats.wav_chunks import (
    LOW_BYTES_NOTE,
    WavHeader,
    fills_low_bytes,
    read_header,
    trailing_bext,
)
from tonecount.files._recording import OpenFile, ReadingHints, Stated
from tonecount.files._scratch import spill
from tonecount.files._stereo import sound_channels

_UNKNOWN_LENGTH = 2**62
_BLOCK = 2**12
_JUDGED_PLACES = 64  # spread over the file, since it may be silent for long
# Two bytes mark MPEG and Akai's MPC, so raw samples would often pass for them.
_WEAK_MARKS = {b"\xff": (".mp1", ".mp2", ".mpga"), b"\1\4": (".snd", ".mpc", ".mpc2k")}
_PLAIN = {"PCM_U8": "ru8", "PCM_16": "ri16_le", "PCM_24": "ri32_le", "PCM_32": "ri32_le"}
_PLAIN |= {"FLOAT": "rf32_le", "DOUBLE": "rf64_le"}
_DATATYPES = _PLAIN | {"PCM_S8": "ri8", "ULAW": "ri16_le", "ALAW": "ri16_le"}


class _Tail:
    """A file from one of its bytes on, as libsndfile wants to see it."""

    def __init__(self, file: IO[bytes], offset: int) -> None:
        self._file, self._offset = file, offset
        self.read = file.read
        file.seek(offset)

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        shift = self._offset if whence == os.SEEK_SET else 0
        return self._file.seek(position + shift, whence) - self._offset

    def tell(self) -> int:
        return self._file.tell() - self._offset


def _unfinished(file: IO[bytes], offset: int, size: int) -> bool:
    """Whether samples go on after the data chunk's stated end, as when a recorder is killed."""
    file.seek(min(offset + size, file.seek(0, os.SEEK_END)))
    following = file.read(1024)
    is_chunk = re.match(rb"\0?[A-Za-z_][\w ]{3}...\0|\0?(ID3|TAG)", following, re.S)
    return len(following) > 16 and not is_chunk and (size == 0 or any(following))


def _is_low_24(file: IO[bytes], offset: int, size: int) -> bool:
    words = min(size or _UNKNOWN_LENGTH, file.seek(0, os.SEEK_END) - offset) // 4
    for start in np.linspace(0, max(0, words - _BLOCK), _JUDGED_PLACES).astype(int).tolist():
        file.seek(offset + 4 * start)
        if not fills_low_bytes(file.read(4 * min(words, _BLOCK))):
            return False
    return True


def _as_raw(sound: Any, subtype: str, file: IO[bytes], offset: int) -> Any:
    """The same samples, with no header to end them early."""
    form = sound.samplerate, sound.channels, subtype
    return soundfile.SoundFile(_Tail(file, offset), "r", *form, "LITTLE", "RAW")


def _decode_to_end(sound: Any, resources: ExitStack) -> Samples:
    """For a codec that cannot seek, or a FLAC stream that was saved without its length."""
    # soundfile seeks after each read, which fails in such a stream.
    sound.seekable = lambda: False

    def blocks() -> Iterator[Samples]:
        while len(block := sound.read(_BLOCK, always_2d=True)):
            yield block

    return spill(blocks(), resources)


def _read_kiwi(
    file: IO[bytes], header: WavHeader, name: str, hints: ReadingHints, resources: ExitStack
) -> OpenFile:
    blocks, breaks = kiwi.Blocks(header, file.read), []

    def samples() -> Iterator[Samples]:
        for each in blocks:
            if isinstance(each, Break):
                breaks.append(each)
            else:
                yield np.frombuffer(each, "<i2").reshape(-1, blocks.channels)

    words = spill(samples(), resources)
    notes = ["the last block was cut short"] * blocks.is_cut
    channels, center = sound_channels(blocks.channels, header.auxi, name, notes, is_iq=True)
    recording = OpenFile(
        "KiwiSDR WAV",
        channels,
        len(words),
        lambda start, stop: words[start:stop] / 2**15,
        blocks.sample_rate(),
        center,
        datatype="ri16_le",
        notes=notes,
    )
    return with_breaks(recording, breaks, hints.sample_rate)


def is_sound(path: Path, head: bytes) -> bool:
    """Whether libsndfile knows the file by its header."""
    for mark, endings in _WEAK_MARKS.items():
        if head.startswith(mark) and path.suffix.lower() not in endings:
            return False
    try:
        return bool(soundfile.info(bytes(path)).format != "RAW")
    except (soundfile.LibsndfileError, TypeError):  # the second for a name that ends in .raw
        return False


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    file = resources.enter_context(path.open("rb"))
    header = read_header(file.read, lambda size: file.seek(size, os.SEEK_CUR))
    if header and header.kiwi:
        return _read_kiwi(file, header, path.name, hints, resources)
    offset = file.tell()
    bext = header.bext or trailing_bext(file, offset + header.data_bytes) if header else b""
    is_low_24 = bool(header and header.pads_24_bits and _is_low_24(file, offset, header.data_bytes))
    notes = [LOW_BYTES_NOTE] * is_low_24
    try:
        sound = resources.enter_context(soundfile.SoundFile(bytes(path)))
        # libsndfile guesses at these, and takes a short or silent file's samples for three bytes.
        is_padded = is_low_24 or bool(header and header.pads_24_bits and sound.subtype != "FLOAT")
        subtype = "PCM_32" if is_padded else sound.subtype
        encoding = "signed 24 bit PCM" if is_padded else sound.subtype_info.lower()
        kind = f"{sound.format}, {encoding.replace('pcm', 'PCM')}"
        origin = "the file's ending, as it has no header" if sound.format == "RAW" else "the header"
        length, decoded = sound.frames, None
        is_short = header and offset + header.data_bytes > path.stat().st_size
        is_long = header and subtype in _PLAIN and _unfinished(file, offset, header.data_bytes)
        if is_long or is_padded:
            sound = resources.enter_context(_as_raw(sound, subtype, file, offset))
            length = sound.frames
        if is_long:
            notes.append("the header's length is too small: reading on to the end of the file")
        elif is_short or re.search(r"(?m)^data *: \d+ \(should be", sound.extra_info):
            notes.append("the header promises more samples than there are: cut short, or piped")
        elif header and is_padded:
            length = header.data_bytes // (4 * sound.channels)
        elif length >= _UNKNOWN_LENGTH or not sound.seekable():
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
            if is_low_24:
                block = (sound.read(stop - start, "int32", always_2d=True) << 8) / 2**31
            else:
                block = sound.read(stop - start, always_2d=True)
            if len(block) == stop - start:
                return np.asarray(block)
            cause = "it ends early"
        except soundfile.LibsndfileError as error:
            cause = error.error_string
        raise InputError(f"{path.name} is damaged between samples {start} and {stop}: {cause}")

    auxi = header.auxi if header else b""
    channels, center = sound_channels(sound.channels, auxi, path.name, notes)
    rate, datatype = Stated(sound.samplerate, origin), _DATATYPES.get(subtype)
    return OpenFile(
        kind,
        channels,
        length,
        read_samples,
        rate,
        center,
        datatype=datatype,
        notes=notes,
        start_time=broadcast_wave.start_time(bext, sound.samplerate),
    )
