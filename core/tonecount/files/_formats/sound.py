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
from tonecount.files._channels import Samples
from tonecount.files._formats.wav_chunks import read_header
from tonecount.files._recording import OpenFile, ReadingHints, Stated
from tonecount.files._scratch import spill
from tonecount.files._stereo import sound_channels

_UNKNOWN_LENGTH = 2**62
_BLOCK = 2**12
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


def _as_raw(sound: Any, file: IO[bytes], offset: int) -> Any:
    """The same samples, with no header to end them early."""
    form = sound.samplerate, sound.channels, sound.subtype
    return soundfile.SoundFile(_Tail(file, offset), "r", *form, "LITTLE", "RAW")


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
    header = read_header(file.read, lambda size: file.seek(size, os.SEEK_CUR))
    offset = file.tell()
    notes = []
    try:
        sound = resources.enter_context(soundfile.SoundFile(bytes(path)))
        kind = f"{sound.format}, {sound.subtype_info.lower().replace('pcm', 'PCM')}"
        length, decoded = sound.frames, None
        is_short = header and offset + header.data_bytes > path.stat().st_size
        if is_short or re.search(r"(?m)^data *: \d+ \(should be", sound.extra_info):
            notes.append("the header promises more samples than there are: cut short, or piped")
        elif header and sound.subtype in _PLAIN and _unfinished(file, offset, header.data_bytes):
            notes.append("the header's length is too small: reading on to the end of the file")
            sound = resources.enter_context(_as_raw(sound, file, offset))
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

    channels, center = sound_channels(sound.channels, header.auxi if header else b"", path.name)
    rate, datatype = Stated(sound.samplerate, "the header"), _DATATYPES.get(sound.subtype)
    return OpenFile(
        kind, channels, length, read_samples, rate, center, datatype=datatype, notes=notes
    )
