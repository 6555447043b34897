"""An FMCW radar's cubes, from a file, a live DCA1000 or a simulated scene. Each is one frame."""

import argparse
import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import fields, replace
from itertools import repeat
from typing import Any

from tonecount import InputError, radar
from tonecount.internal.captures import (
    FORMAT_FLAGS,
    Board,
    CubeHints,
    Cubes,
    OpenCapture,
    check_swap,
    cube_file,
    cube_in_words,
    open_capture,
    settle_config,
)
from tonecount.internal.files import Framing
from tonecount.internal.text import counted, with_prefix
from tonecount.internal.times import microseconds
from tonecount_cli._sources import check_own_flags, dca1000
from tonecount_cli._sources.pacing import paced
from tonecount_cli._sources.source import Block, Hole, Source

DEMO = "demo"
_OWN_FLAGS = {
    "file": (*FORMAT_FLAGS, "config", "swap_iq", "start", "speed", "loop"),
    "card": ("lanes", "config", "swap_iq", "idle_timeout"),
    DEMO: ("speed", "seed"),
}
_PLOTTED_CUBES = 50  # of the simulated scene, which has no end of its own
_AGAIN = Hole(1, "the recording starts again")


def _kind(name: str) -> str:
    scheme, is_address, _ = name.partition("://")
    if scheme.lower() == "dca1000":
        return "card"
    if is_address:
        raise InputError(f"{name!r} sends no cubes: give a file, dca1000://HOST:PORT or {DEMO}")
    return DEMO if name == DEMO else "file"


def is_live(args: argparse.Namespace) -> bool:
    """Whether the cubes come at a radar's pace."""
    kind = _kind(args.source)
    is_paced = bool(args.speed or args.loop)
    return is_paced or kind == "card" or (kind == DEMO and not (args.plot or args.frames))


def _flat(cubes: Cubes, size: int) -> Iterator[Block]:
    for cube in cubes:
        yield Hole(cube.length * size, cube.reason) if isinstance(cube, Hole) else cube.reshape(-1)


def _looped(capture: OpenCapture, start: int) -> Cubes:
    for cubes in map(capture.cubes_from, repeat(start)):
        yield from cubes
        yield _AGAIN


def _limits(config: radar.Config) -> Iterator[str]:
    period = config.frame_period
    yield f"cubes of {cube_in_words(config)}" + (
        f", {with_prefix(period, 's', 4)} apart" if period else ""
    )
    yield f"range: resolution {config.range_resolution:.3g} m, up to {config.max_range:.3g} m"
    resolution, fastest = config.velocity_resolution, config.max_velocity
    yield f"velocity: resolution {resolution:.3g} m/s, up to ±{fastest:.3g} m/s"
    angle = config.bearing_resolution_deg
    yield f"bearing: resolution {angle:.3g}° straight ahead" if angle else "no bearing: one antenna"


def _open(
    args: argparse.Namespace, changes: dict[str, Any], hints: CubeHints, resources: ExitStack
) -> OpenCapture:
    kind = _kind(args.source)
    check_own_flags(args, kind, _OWN_FLAGS)
    if kind == DEMO:
        if changes:
            name = next(iter(changes))
            raise InputError(f"the simulated radar has a config of its own: leave out {name}", name)
        count = args.frames or (None if is_live(args) else _PLOTTED_CUBES)
        return OpenCapture(
            "a simulated radar, with two posts, a cart and a walker",
            radar.DEMO_CONFIG,
            "cf32_le",
            count or 0,
            lambda start: radar.demo_cubes(count, seed=args.seed or 0),
        )
    if kind == "card":
        board = Board(settle_config(args.config, changes), hints)
        check_swap(board.config, hints)
        url, pieces = dca1000.listen(args.source, args.idle_timeout)
        cubes = board.cubes(pieces)
        return OpenCapture(url, board.config, board.datatype, 0, lambda _: cubes, [board.note])
    path = cube_file(args.source)
    config = settle_config(args.config, changes, path)
    capture = resources.enter_context(open_capture(path, config, hints))
    return replace(capture, kind=f"{args.source}: {capture.kind}, {counted(capture.count, 'cube')}")


def open_cubes(
    args: argparse.Namespace, changes: dict[str, Any], resources: ExitStack
) -> tuple[Source, radar.Config, int]:
    """The source, its config with the `changes` that flags made, and its cubes if it has an end."""
    given = {each.name: getattr(args, each.name) for each in fields(CubeHints)}
    hints = CubeHints(**{name: value for name, value in given.items() if value is not None})
    capture, is_card = _open(args, changes, hints, resources), _kind(args.source) == "card"
    config, size = capture.config, math.prod(capture.config.shape)
    cubes = _looped(capture, hints.start) if args.loop else capture.cubes_from(hints.start)
    blocks = _flat(cubes, size)
    if is_live(args) and not is_card:
        if config.frame_period is None:
            raise InputError("a replay needs the time from cube to cube: give --frame-period")
        blocks = paced(blocks, size / config.frame_period * (args.speed or 1.0))
    notes = [*capture.notes, *_limits(config)]
    framing = Framing(size, size, None)
    source = Source(capture.kind, framing, None, capture.datatype, blocks, not is_card, notes)
    if args.start_time:
        if config.frame_period is None:
            raise InputError("--start-time needs the time from cube to cube: give --frame-period")
        source.start_time = microseconds(args.start_time)
    return source, config, min(capture.count - hints.start, args.frames or capture.count)
