"""An example, its truth, and the saving of its files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import orjson
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount.radar import Reflector


class TrueLine(NamedTuple):
    """A line as it was made. The fields mean what those of a survey's `Line` do."""

    source: str
    frequency: float
    amplitude: float
    start: float
    stop: float
    harmonic: int = 1
    bearing_deg: float | None = None
    velocity_mps: float | None = None


@dataclass(frozen=True, eq=False)
class Example:
    """Samples that were made from a known truth."""

    name: str
    description: str
    samples: NDArray[Any] = field(repr=False)
    """[n], [channels, n], or a radar's [loops, channels, samples]. The saved file has the same."""
    options: dict[str, Any]
    """The keywords that say how the samples were taken. None of them tunes the count."""
    truth: tuple[TrueLine, ...] | tuple[Reflector, ...]
    """The lines by rising frequency, or a radar's reflectors by rising range."""
    _files: Mapping[str, bytes] = field(repr=False)

    def save(self, folder: str | os.PathLike[str] = ".", *, overwrite: bool = False) -> list[Path]:
        """Write its files into `folder`, which is made if need be, and return their paths.

        The samples come first, and the truth last. If one of the names is taken by other contents,
        and `overwrite` is not set, `InputError` is raised and nothing is written.
        """
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"folder: expected a path, got {type(folder).__name__}", "folder")
        truth = as_json([each._asdict() for each in self.truth])
        named = {**self._files, f"{self.name}-truth.json": truth}
        files = {Path(folder, name): data for name, data in named.items()}
        try:
            _write(files, Path(folder), overwrite)
        except OSError as error:
            place = error.filename or folder
            raise InputError(f"cannot write {place}: {error.strerror}", "folder") from None
        return list(files)


def as_json(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data


def _write(files: Mapping[Path, bytes], folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder", "folder")
    due = {path: data for path, data in files.items() if not _holds(path, data)}
    for path in due:
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists, with other contents", "overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in due.items():
        with path.open("wb" if overwrite else "xb") as file:
            file.write(data)
