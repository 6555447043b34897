"""SigMF recordings and archives.

The sigmf package finds the dataset. The samples are decoded here, because that package
would round them to single precision, and would load a compressed archive into memory.
"""

import bisect
import json
import lzma
import math
import shutil
import tarfile
import warnings
import zipfile
import zlib
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
from sigmf import sigmffile
from sigmf.error import SigMFError

from tonecount._errors import InputError
from tonecount.datatypes import Datatype
from tonecount.files._channels import Channels, Samples
from tonecount.files._formats.raw import cut_sample_notes, read_samples
from tonecount.files._recording import OpenFile, ReadingHints, Segment, Stated
from tonecount.files._scratch import scratch_folder

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_CLOCK_TOLERANCE = 1e-3  # seconds


def _sibling(path: Path, ending: str) -> Path:
    candidates = [path.with_suffix(ending), path.with_suffix(ending.upper())]
    return next((each for each in candidates if each.is_file()), candidates[0])


def _unpack(path: Path, resources: ExitStack) -> Path:
    """Copy an archive's files into one temporary folder, and return the metadata's path."""
    folder = scratch_folder(resources)

    def save(name: str, member: IO[bytes] | None) -> None:
        base = PurePosixPath(name.replace("\\", "/")).name
        if member is not None and not base.startswith("._"):  # macOS adds these
            with member, (folder / base).open("xb") as copy:
                shutil.copyfileobj(member, copy)

    try:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as packed:
                for entry in packed.infolist():
                    save(entry.filename, None if entry.is_dir() else packed.open(entry))
        else:
            with tarfile.open(path) as tar:
                for item in tar:
                    save(item.name, tar.extractfile(item) if item.isfile() else None)
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError):
        raise InputError("not a readable SigMF archive: it is damaged or cut short") from None
    found = list(folder.glob(f"*{_META}"))
    if len(found) != 1:
        raise InputError(f"the archive holds {len(found)} {_META} files: unpack it, and name one")
    return found[0]


def _number(fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    if isinstance(value, str):  # against the standard, but its meaning is plain
        with suppress(ValueError):
            value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e30:
        raise InputError(f"{key} must be a number, got {str(value)[:40]!r}")
    return float(value)


def _whole(fields: dict[str, Any], key: str, default: int = 0) -> int:
    value = _number(fields, key)
    if value is not None and not (value.is_integer() and value >= default):
        raise InputError(f"{key} must be a whole number of {default} or more, got {value:g}")
    fields[key] = default if value is None else int(value)
    return int(fields[key])


def _load_metadata(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(
            f"{path.name} is missing: bring it, or give --datatype and --sample-rate", "datatype"
        )
    content = path.read_bytes()
    try:
        # Only free text, which is not used, can be in a legacy code page.
        metadata = json.loads(content.decode(json.detect_encoding(content), "replace"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON: {error}") from None
    if not (isinstance(metadata, dict) and isinstance(metadata.get("global"), dict)):
        raise InputError(f'{path.name} is not SigMF metadata: it has no "global" object')
    captures = metadata.get("captures") or [{}]
    if not (isinstance(captures, list) and all(isinstance(each, dict) for each in captures)):
        raise InputError(f'{path.name}: "captures" must be a list of objects')
    if not metadata["global"].get("core:datatype"):
        raise InputError(
            f"{path.name} has no core:datatype: add it, or read the {_DATA} file with --datatype"
        )
    return {"global": metadata["global"], "captures": captures, "annotations": []}


def _dataset(path: Path, metadata: dict[str, Any]) -> Path:
    try:
        with warnings.catch_warnings(action="ignore"):
            found = sigmffile.get_dataset_filename_from_metadata(path, metadata)
    except (SigMFError, TypeError, ValueError) as error:
        raise InputError(f"core:dataset: {error}") from None
    dataset = Path(found or _sibling(path, _DATA))
    if not dataset.is_file():
        raise InputError(f"the samples are missing: there is no {dataset.name} beside the metadata")
    return dataset


def _continues(before: dict[str, Any], after: dict[str, Any], rate: float | None) -> bool:
    """Whether a capture goes on where the one before it stopped."""
    samples = after["core:sample_start"] - before["core:sample_start"]
    indices = [_number(capture, "core:global_index") for capture in (before, after)]
    if before.get("core:frequency") != after.get("core:frequency"):
        return False
    if indices[1] is not None:
        first = before["core:sample_start"] if indices[0] is None else indices[0]
        return bool(indices[1] - first == samples)
    if "core:datetime" not in after:
        return True
    try:
        earlier, later = (datetime.fromisoformat(each["core:datetime"]) for each in (before, after))
        elapsed = (later - earlier).total_seconds()
    except (KeyError, TypeError, ValueError):
        return False
    return math.isclose(elapsed, samples / (rate or math.nan), abs_tol=_CLOCK_TOLERANCE)


def _segments(captures: list[dict[str, Any]], length: int, rate: float | None) -> list[Segment]:
    segments: list[Segment] = []
    for index, capture in enumerate(captures):
        start = capture["core:sample_start"]
        if start < length and not (index and _continues(captures[index - 1], capture, rate)):
            segments[-1:] = [last._replace(stop=start) for last in segments[-1:]]
            segments.append(Segment(start, length, _number(capture, "core:frequency")))
    return segments


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    is_pair = path.suffix.lower() in (_META, _DATA)
    meta_path = _sibling(path, _META) if is_pair else _unpack(path, resources)
    metadata = _load_metadata(meta_path)
    fields, captures = metadata["global"], metadata["captures"]
    datatype = Datatype.parse(_without_byte_order(fields["core:datatype"]))
    channels = _whole(fields, "core:num_channels", 1)
    if channels > 2**16:
        raise InputError(f"core:num_channels is {channels}, which cannot be right")
    rate = _number(fields, "core:sample_rate")

    # Indices count from core:offset, though some writers count from 0 all the same.
    starts = [_whole(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise InputError("the captures are not in the order of their core:sample_start")
    if starts[0] >= (offset := _whole(fields, "core:offset")):
        starts = [start - offset for start in starts]
    if starts[0]:
        starts, captures = [0, *starts], [{}, *captures]
    step, headers, offsets = channels * datatype.sample_bytes, 0, []
    for capture, start in zip(captures, starts, strict=True):
        capture["core:sample_start"] = start
        headers += _whole(capture, "core:header_bytes")
        offsets.append(headers + start * step)

    dataset = _dataset(meta_path, metadata)
    file = resources.enter_context(dataset.open("rb"))
    size = dataset.stat().st_size - headers - _whole(fields, "core:trailing_bytes")
    length, spare = divmod(max(0, size), step)

    def read_captures(start: int, stop: int) -> Samples:
        pieces = []
        while start < stop:
            index = bisect.bisect_right(starts, start) - 1
            count = min([stop, *starts[index + 1 : index + 2]]) - start
            at = offsets[index] + (start - starts[index]) * step
            pieces.append(read_samples(file, at, count, datatype, channels))
            start += count
        return np.concatenate(pieces)

    segments = _segments(captures, length, rate)
    notes = cut_sample_notes(spare, datatype)
    if starts[-1] >= length:
        notes.append("the samples end before the last capture: the dataset was cut short")
    if len(segments) > 1:
        notes.append(f"{len(segments)} separate captures: no frame reaches across two")
    center = segments[0].center_frequency if segments else None
    is_fixed = all(segment.center_frequency == center for segment in segments)
    return OpenFile(
        f"SigMF {datatype.name}",
        Channels.numbered(channels, datatype.is_complex),
        length,
        read_captures,
        None if rate is None else Stated(rate, "the metadata"),
        Stated(center, "the metadata") if center is not None and is_fixed else None,
        segments,
        notes=notes,
    )


def _without_byte_order(name: Any) -> Any:
    """Some recorders write `cu8_le`."""
    return name[:3] if isinstance(name, str) and name[2:] in ("8_le", "8_be") else name
