"""Finding a capture's cubes and its config, and telling its format."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tonecount._errors import InputError
from tonecount._units import counted
from tonecount.captures import _arrays, _card_files
from tonecount.captures._capture import CubeHints, Cubes, OpenCapture, between
from tonecount.files._csv.text import looks_like_text
from tonecount.files._formats import hdf5, numpy_file
from tonecount.files._opening import regular_file
from tonecount.files._packets.pcap import is_packet_capture
from tonecount.files._recording import flag_of, naming
from tonecount.radar import Config

_INFINEON_CUBES, _INFINEON_CONFIG = "radar.npy", "config.json"
_OTHER_RECORDINGS = (b"RIFF", b"RF64", b"fLaC", b"\x1f\x8b\x08")


def cube_file(name: str) -> Path:
    """The file itself, or the cubes in the folder of an Infineon recording."""
    path = Path(name)
    if name == "-" or not path.is_dir():
        return path
    found = sorted([*path.glob(_INFINEON_CUBES), *path.glob(f"*/{_INFINEON_CUBES}")])
    if not found:
        raise InputError(f"{name}: the folder has no {_INFINEON_CUBES}: name the file of samples")
    if len(found) > 1:
        raise InputError(f"{name}: the folder has several recordings: name one, as {found[0]}")
    return found[0]


def settle_config(
    given: str | os.PathLike[str] | None, fields: Mapping[str, Any], cubes: Path | None = None
) -> Config:
    """From the `given` file, or from the one that Infineon saves beside the `cubes`."""
    if given is None and cubes and cubes.name == _INFINEON_CUBES:
        given = next(filter(Path.exists, [cubes.with_name(_INFINEON_CONFIG)]), None)
    if given is not None:
        return Config.from_file(given, **fields)
    if "board" in fields:
        raise InputError("--board needs --config with one of TI's files, which sets its antennas")
    needed = [name for name, field in Config.model_fields.items() if field.is_required()]
    if lacking := [flag_of(name) for name in needed if name not in fields]:
        raise InputError(
            "say how the radar chirps: give --config with TI's .cfg or Infineon's config.json, "
            f"or give {', '.join(lacking)}",
            "config",
        )
    return Config(**fields)


def _read(path: Path, config: Config, hints: CubeHints, resources: ExitStack) -> OpenCapture:
    with path.open("rb") as file:
        head = file.read(4096)
    ending = path.suffix.lower()
    if not head:
        raise InputError("the file is empty")
    if is_packet_capture(head):
        return _card_files.read_captured(path, config, hints)
    if head.startswith(b"\x93NUMPY") or ending == ".npy":
        hints.allow("a .npy file", "axes", "signed")
        array = numpy_file.mapped(path)
        if path.name == _INFINEON_CUBES and array.ndim == 4 and array.dtype.kind != "c":
            return _arrays.from_array("Infineon", array, config, hints, _arrays.INFINEON_AXES)
        return _arrays.from_array(f"NumPy {array.dtype.name}", array, config, hints)
    if head.startswith(b"MATLAB ") or ending == ".mat":
        from tonecount.files._formats import matlab  # which needs SciPy

        kind, variables = "MATLAB", matlab.variables(path, resources)
    elif head.startswith(b"\x89HDF\r\n"):
        kind, variables = "HDF5", hdf5.variables(path, resources, is_matlab=False)
    elif head.startswith(b"PK\3\4") or ending == ".npz":
        kind, variables = "NumPy", numpy_file.variables(path, resources)
    elif ending != ".bin" and (head.startswith(_OTHER_RECORDINGS) or looks_like_text(head)):
        raise InputError(
            "this holds no radar cubes: give a DCA1000's .bin or pcap, an Infineon recording's "
            "folder, or a .npy, .npz, .mat or HDF5 file. A profile goes after --config"
        )
    else:
        return _card_files.read_saved(path, config, hints)
    hints.allow(f"a {kind} file", "variable", "axes", "signed")
    return _arrays.from_variables(kind, variables, config, hints)


def check_swap(config: Config, hints: CubeHints) -> None:
    if hints.swap_iq and not config.is_complex:
        raise InputError("--swap-iq needs IQ samples, and these are real", "swap_iq")


@contextmanager
def open_capture(path: Path, config: Config, hints: CubeHints) -> Iterator[OpenCapture]:
    """Open the file, or standard input for `-`. Its content decides, then its name."""
    with ExitStack() as resources:
        with naming(str(path)):
            capture = _read(regular_file(str(path), resources), config, hints, resources)
            check_swap(capture.config, hints)
            if hints.start >= capture.count:
                last = counted(capture.count, "cube")
                raise InputError(f"--start lies past the last of {last}, counted from 0", "start")

        def cubes_from(start: int) -> Cubes:
            with naming(str(path)):
                yield from between(capture.cubes_from(start), 0, hints.frames)

        yield replace(capture, cubes_from=cubes_from)
