"""SigMF recordings, collections and archives.

The sigmf package finds the dataset. The samples are decoded here, because that package
would round them to single precision, and would load a compressed archive into memory.
"""

import bisect
import json
import lzma
import os
import re
import shutil
import tarfile
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
from sigmf import sigmffile
from sigmf.error import SigMFError

from tonecount._errors import InputError
from tonecount.datatypes import Datatype
from tonecount.files._channels import Channels, Samples
from tonecount.files._collection import Member, collect
from tonecount.files._formats.raw import cut_sample_notes, read_samples
from tonecount.files._formats.sigmf_timeline import Capture, start_time, timeline
from tonecount.files._recording import OpenFile, ReadingHints, Stated, naming, sibling
from tonecount.files._scratch import scratch_folder

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
# SigMF's own extensions, which describe the samples and leave their meaning as it is.
_DESCRIPTIVE = ("adsb", "antenna", "capture_details", "signal", "spatial", "traceability", "wifi")


def _unpack(path: Path, resources: ExitStack) -> dict[str, Path]:
    """Copy an archive's files into one temporary folder, and return each recording's metadata."""
    folder = scratch_folder(resources)

    def save(name: str, member: IO[bytes] | None) -> None:
        # What is left of the name cannot lead out of the folder.
        parts = [part for part in re.split(r"[/\\:\0]", name) if part.strip(". ")]
        if member is not None and parts and not parts[-1].startswith("._"):  # macOS adds these
            place = folder.joinpath(*parts)
            place.parent.mkdir(parents=True, exist_ok=True)
            with member, place.open("wb") as copy:  # as in tar, a later copy is an update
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
    if not (metas := sorted(folder.rglob(f"*{_META}"))):
        raise InputError(f"the archive holds no {_META} file")
    collections = list(folder.rglob(f"*{_COLLECTION}"))
    return _streams(collections[0], metas) if len(collections) == 1 else _by_name(metas)


def _by_name(metas: list[Path]) -> dict[str, Path]:
    """Each recording goes by its stem, with its folders if another has that stem too."""
    stems = Counter(each.stem for each in metas)
    top = os.path.commonpath([each.absolute().parent for each in metas])

    def name(meta: Path) -> str:
        place = meta.absolute().relative_to(top).with_suffix("")
        return meta.stem if stems[meta.stem] == 1 else place.as_posix()

    return {name(each): each for each in metas}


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
    if not isinstance(fields.get(key), int):  # a counter may have more digits than a float
        fields[key] = default if value is None else int(value)
    return int(fields[key])


def _check_extensions(path: Path, fields: dict[str, Any]) -> None:
    declared = fields.get("core:extensions")
    if isinstance(declared, dict):  # before version 1.0: each name's version, or "optional"
        declared = [{"name": name, "optional": v == "optional"} for name, v in declared.items()]
    for each in declared if isinstance(declared, list) else ():
        is_required = isinstance(each, dict) and each.get("optional") in (False, "false")
        if is_required and each.get("name") not in _DESCRIPTIVE:
            raise InputError(
                f"{path.name} needs the extension {str(each.get('name'))[:40]!r}, which is not "
                f"supported. If the samples are plain all the same, mark it as optional, or read "
                f"the {_DATA} file with --datatype and --sample-rate"
            )


def _load_object(path: Path, key: str) -> dict[str, Any]:
    """A JSON file that has an object under `key`."""
    content = path.read_bytes()
    try:
        # Only free text, which is not used, can be in a legacy code page.
        metadata = json.loads(content.decode(json.detect_encoding(content), "replace"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON: {error}") from None
    if not (isinstance(metadata, dict) and isinstance(metadata.get(key), dict)):
        raise InputError(f'{path.name} is not SigMF metadata: it has no "{key}" object')
    _check_extensions(path, metadata[key])
    return metadata


def _load_metadata(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(
            f"{path.name} is missing: bring it, or give --datatype and --sample-rate", "datatype"
        )
    metadata = _load_object(path, "global")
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
    dataset = Path(found or sibling(path, _DATA))
    if not dataset.is_file():
        raise InputError(f"the samples are missing: there is no {dataset.name} beside the metadata")
    return dataset


def _capture(fields: dict[str, Any]) -> Capture:
    index = None if fields.get("core:global_index") is None else _whole(fields, "core:global_index")
    frequency = _number(fields, "core:frequency")
    return Capture(fields["core:sample_start"], frequency, index, fields.get("core:datetime"))


def _streams(path: Path, packed: Sequence[Path] = ()) -> dict[str, Path]:
    """The metadata file of each recording in a collection. `packed` are those in its archive."""
    collection = _load_object(path, "collection")["collection"]
    streams, found = collection.get("core:streams"), []
    if not (isinstance(streams, list) and streams):
        raise InputError("the collection lists no recording under core:streams")
    for stream in streams:
        # Version 1.0 has [name, hash] pairs.
        name = stream[0] if isinstance(stream, list) and stream else stream
        name = name.get("name") if isinstance(name, dict) else name
        if not isinstance(name, str) or "\0" in name:
            raise InputError("each of core:streams must have a name")
        stem = name.replace("\\", "/").removesuffix(_META)
        base = PurePosixPath(stem).name
        places = [path.parent / f"{each}{_META}" for each in (stem, base, f"{base}/{base}")]
        namesakes = [each for each in packed if each.stem == base]
        places += namesakes if len(namesakes) == 1 else []
        if (meta := next(filter(Path.is_file, places), None)) is None:
            raise InputError(f"{base}{_META} is missing: it belongs beside the collection")
        found.append(meta)
    return _by_name(found)


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    ending = path.suffix.lower()
    if ending in (_META, _DATA):
        return _read_recording(sibling(path, _META), hints, resources)
    metas = _streams(path) if ending == _COLLECTION else _unpack(path, resources)
    if ending != _COLLECTION and len(metas) == 1:
        return _read_recording(next(iter(metas.values())), hints, resources)
    members = [_member(name, meta, hints, resources) for name, meta in metas.items()]
    return collect("SigMF collection", members)


def _member(name: str, meta: Path, hints: ReadingHints, resources: ExitStack) -> Member:
    with naming(name):
        recording = _read_recording(meta, hints, resources)
    if not recording.length:
        raise InputError(f"{name} holds no samples")
    own = recording.channels.names
    names = [f"{name}:{each}" for each in own] if len(own) > 1 else [name]
    return Member(name, names, lambda: recording, recording.channels.is_complex)


def _read_recording(meta_path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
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

    stamped = [*map(_capture, captures)]
    segments, lost, notes = timeline(stamped, length, hints.sample_rate or rate)
    notes += cut_sample_notes(spare, datatype)
    if starts[-1] >= length:
        notes.append("the samples end before the last capture: the dataset was cut short")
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
        lost,
        datatype=datatype.name,
        notes=notes,
        start_time=start_time(stamped, lost, hints.sample_rate or rate),
    )


def _without_byte_order(name: Any) -> Any:
    """Some recorders write `cu8_le`."""
    return name[:3] if isinstance(name, str) and name[2:] in ("8_le", "8_be") else name
