"""What every reader of cubes takes and returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from tonecount._errors import InputError
from tonecount._units import counted
from tonecount.files._channels import Samples
from tonecount.files._packets.holes import Hole
from tonecount.files._recording import flag_of
from tonecount.radar import Config

Cubes = Iterator[Samples | Hole]
"""Each is [loops, channels, samples]. A hole's length is in cubes."""

AXES = ("cubes", "loops", "chirps", "transmitters", "receivers", "channels", "samples", "iq")
SIZES = ("loops", "receivers", "samples")
FORMAT_FLAGS = ("lanes", "port", "variable", "axes", "signed")


@dataclass(frozen=True)
class CubeHints:
    """What the user said about a source, besides its config."""

    lanes: int | None = None
    port: int | None = None
    variable: str | None = None
    axes: str | None = None
    signed: bool | None = None
    swap_iq: bool = False
    start: int = 0
    frames: int | None = None

    def allow(self, kind: str, *names: str) -> None:
        for name in FORMAT_FLAGS:
            if getattr(self, name) is not None and name not in names:
                raise InputError(f"{flag_of(name)} does not apply to {kind}", name)


@dataclass
class OpenCapture:
    """Cubes stay on the disk until they are asked for."""

    kind: str
    config: Config
    """With the cubes' sizes and kind filled in."""
    datatype: str
    """A SigMF name that holds as much of the samples as the detector takes."""
    count: int
    """Of the cubes, lost ones included."""
    cubes_from: Callable[[int], Cubes]
    notes: list[str] = field(default_factory=list)


def cube_in_words(config: Config) -> str:
    loops, _, samples = config.shape
    kind = "real" if config.is_complex is False else "IQ"
    return (
        f"{counted(loops, 'loop')} × {config.transmitters} TX × {config.receivers} RX × {samples} "
        f"{kind} samples"
    )


def between(cubes: Cubes, start: int, stop: int | None = None) -> Cubes:
    """Those with these numbers, lost ones counted."""
    position, end = 0, 2**63 if stop is None else stop
    for cube in cubes:
        first = max(position, start)
        position += cube.length if isinstance(cube, Hole) else 1
        if (kept := min(position, end) - first) > 0:
            yield Hole(kept, cube.reason) if isinstance(cube, Hole) else cube
        if position >= end:
            return
