"""Telling a file's format. A format is a module with a `read` function, and a row in `_FORMATS`."""

import importlib
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tonecount._errors import InputError
from tonecount.files._csv.text import head_text, looks_like_text
from tonecount.files._formats import raw
from tonecount.files._formats.comtrade import is_comtrade
from tonecount.files._packets.pcap import is_packet_capture
from tonecount.files._recording import FORMAT_FLAGS, OpenFile, ReadingHints, flag_of, naming
from tonecount.files._scratch import scratch_folder


class _Format(NamedTuple):
    module: str
    title: str
    hints: tuple[str, ...] = ()
    marks: tuple[bytes, ...] = ()
    endings: tuple[str, ...] = ()


_ARRAY_HINTS = ("layout", "time_column", "sweep", "signed")
_NAMED_ARRAY_HINTS = (*_ARRAY_HINTS, "variable")
_RAW = _Format(
    "_formats.raw", "raw", ("datatype", "channel_count", "channel_layout", "header_bytes", "lanes")
)
_CSV = _Format("_csv.table", "CSV", (*_ARRAY_HINTS, "decimal", "skip_lines"), (), (".csv", ".tsv"))
_MATLAB = _Format(
    "_formats.matlab", "MATLAB", _NAMED_ARRAY_HINTS, (b"MATLAB 5", b"MATLAB 7"), (".mat",)
)
_HDF5 = _Format("_formats.hdf5", "HDF5", _NAMED_ARRAY_HINTS, (b"\x89HDF\r\n",), (".h5", ".hdf5"))
_SOUND = _Format(
    "_formats.sound",
    "sound",
    marks=(b"RIFF", b"RIFX", b"RF64", b"riff.", b"fLaC", b"OggS", b"FORM\0", b"caff\0", b"NIST_1A"),
    endings=(".wav", ".flac", ".w64", ".aif", ".aiff", ".au", ".mp3"),
)
_TOUCHSTONE = _Format("_formats.touchstone", "Touchstone")
_LABVIEW = _Format("_formats.labview", "LabVIEW", ("variable", "signed"))
_UFF = _Format("_formats.uff", "UFF", endings=(".uff", ".unv"))
_COMTRADE = _Format("_formats.comtrade", "COMTRADE", ("variable",))
_FORMATS = (
    _Format(
        "_formats.sigmf_recording",
        "SigMF",
        endings=tuple(
            f".sigmf{end}" for end in ("", "-meta", "-data", "-collection", ".gz", ".xz", ".zip")
        ),
    ),
    _SOUND,
    _Format("_formats.numpy_file", "NumPy", _NAMED_ARRAY_HINTS, (b"\x93NUMPY",), (".npy", ".npz")),
    _MATLAB,
    _HDF5,
    _Format("_formats.netcdf", "netCDF", _NAMED_ARRAY_HINTS, (b"CDF\1", b"CDF\2")),
    _UFF,
    _CSV,
)
_TOUCHSTONE_NAME = re.compile(r"\.[syzhg]\d{1,3}p$")
# Comments, and then the version or an option line. `# Hz dB` may head any table.
_TOUCHSTONE_START = re.compile(
    r"(?:[ \t]*(?:![^\r\n]*)?[\r\n])*+[ \t]*"
    r"(?:\[version\]|#(?=[^\r\n]*\sR\s+\d)(?:[ \t]*(?:[kmg]?hz|[syzhgr]|ri|ma|db|[\d.]+)\b)++"
    r"[ \t]*[!\r\n])",
    re.I,
)
_LABVIEW_START = re.compile(r'\s*"?LabVIEW Measurement"?[\t,; ]*[\r\n]')
# A column of whole numbers may start so too, but has no letters.
_UFF_START = re.compile(r"\s*?    -1 *\r?\n +\d{1,4}(?:b| *\r?\n[^A-Za-z]*+[A-Za-z])")
_UNREAD = {b"TDSm": "a TDMS file", b"PAR1": "a Parquet file", b"CDF\5": "netCDF's CDF-5 form"}
_JSON_OBJECT = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_LONGEST_PREAMBLE = 2**16  # a simulator lists its whole design before Touchstone's option line
_PACKED = (b"PK\x03\x04", b"\x1f\x8b\x08", b"\xd0\xcf\x11\xe0", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


@contextmanager
def open_recording(name: str, hints: ReadingHints) -> Iterator[OpenFile]:
    """Open the file `name`, or standard input for `-`. Its content decides, then its name."""
    with ExitStack() as resources:
        with naming(name):
            path = regular_file(name, resources)
            form = _detect(path, hints)
            _check_hints(form, hints)
            reader = importlib.import_module(f"{__package__}.{form.module}")
            recording: OpenFile = reader.read(path, hints, resources)
            if not (recording.length or recording.narrow):
                raise InputError("the file holds no samples")
        recording.name = name
        yield recording


def regular_file(name: str, resources: ExitStack) -> Path:
    path = Path(name)
    if name == "-":
        return _copy(sys.stdin.buffer, "input", resources)
    if path.is_fifo():
        return _copy(resources.enter_context(path.open("rb")), path.name, resources)
    if not path.exists() and (metadata := Path(f"{name}.sigmf-meta")).exists():
        return metadata
    return path


def _copy(pipe: BinaryIO, name: str, resources: ExitStack) -> Path:
    """Readers seek, and a pipe cannot."""
    path = scratch_folder(resources) / name
    with path.open("wb") as copy:
        shutil.copyfileobj(pipe, copy)
    return path


def _detect(path: Path, hints: ReadingHints) -> _Format:
    with path.open("rb") as file:
        opening = file.read(_LONGEST_PREAMBLE)
    head = opening[:4096]
    if not head:
        raise InputError("the file is empty")
    name = path.name.lower()
    if hints.lanes or (hints.datatype and hints.header_bytes is not None):
        return _RAW
    if name.endswith(".sigmf-data") and hints.datatype:
        return _RAW
    if name.endswith(_FORMATS[0].endings):
        return _FORMATS[0]
    if head.startswith(_PACKED) and not name.endswith(".npz") and not hints.datatype:
        raise InputError("this is a workbook or a packed file: save it as CSV, or unpack it")
    if is_packet_capture(head):
        raise InputError(
            "this is a packet capture, with headers among its samples: give a DCA1000's to "
            "`tonecount radar`, or save just the payloads"
        )
    marked = [form for form in _FORMATS if head.startswith(form.marks)]
    named = [form for form in _FORMATS if name.endswith(form.endings)]
    if marked:
        # Octave saves MATLAB's variables in plain HDF5.
        return _MATLAB if marked[0] is _HDF5 and _MATLAB in named else marked[0]
    text = head_text(opening)
    if _TOUCHSTONE_NAME.search(name) or _TOUCHSTONE_START.match(text):
        return _TOUCHSTONE
    if logged := _logger_format(path, text, hints):
        return logged
    if named:
        return named[0]
    if hints.datatype or raw.datatype_in_name(path):
        return _RAW
    if unread := _UNREAD.get(head[:4]):
        raise InputError(f"this is {unread}, which is not read: save the samples as HDF5 or CSV")
    if _JSON_OBJECT.match(text):
        raise InputError(
            "this is JSON, which is not read as a table: save the samples as CSV or .npy, "
            "or name SigMF metadata NAME.sigmf-meta"
        )
    return _SOUND if _is_sound(path, head) else _CSV if looks_like_text(head) else _RAW


def _logger_format(path: Path, text: str, hints: ReadingHints) -> _Format | None:
    """Formats that look like tables. A flag that only a table or raw samples take overrules."""
    if _UFF_START.match(text):
        form = _UFF
    elif _LABVIEW_START.match(text):
        form = _LABVIEW
    elif is_comtrade(path, text):
        form = _COMTRADE
    else:
        return None
    others = {*_CSV.hints, *_RAW.hints} - {*form.hints}
    return None if any(getattr(hints, name) is not None for name in others) else form


def _is_sound(path: Path, head: bytes) -> bool:
    try:
        from tonecount.files._formats.sound import is_sound
    except ImportError:  # an acquisition computer may have no soundfile
        return False
    return is_sound(path, head)


def _check_hints(form: _Format, hints: ReadingHints) -> None:
    for name in FORMAT_FLAGS:
        if getattr(hints, name) is not None and name not in form.hints:
            advice = "; add --header-bytes to read it as raw samples" * (name == "datatype")
            raise InputError(f"{flag_of(name)} does not apply to a {form.title} file{advice}", name)
