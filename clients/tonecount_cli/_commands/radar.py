"""`tonecount radar`: the targets in an FMCW radar's cubes, from files and live sources alike."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tonecount import Detail, InputError, radar
from tonecount.internal.captures import AXES
from tonecount.internal.files import DATA_PORT, Samples
from tonecount.internal.inputs import BOARDS
from tonecount.internal.text import counted
from tonecount.internal.times import Clock
from tonecount_cli import _flags, _streaming
from tonecount_cli._counters import CubeCounter
from tonecount_cli._counting import count_here
from tonecount_cli._output import lines
from tonecount_cli._output.core_share import Probe
from tonecount_cli._records import Record, is_gap
from tonecount_cli._sources.cubes import DEMO, is_live, open_cubes
from tonecount_cli._sources.source import Hole, Source
from tonecount_cli._sources.tunings import Counting
from tonecount_cli._terminal import progress, say

if TYPE_CHECKING:
    from tonecount_cli._output.plots.scenes import ScenePlot

_SOURCES = f"""\
sources:
  adc_data.bin            what TI's tools save from a DCA1000
  capture.pcap            the card's packets, from tcpdump or Wireshark
  dca1000[://HOST:PORT]   the live card; by default 192.168.33.30:{DATA_PORT}
  FOLDER                  an Infineon recording, which has its own config
  cubes.npy               cubes in .npy, .npz, .mat or HDF5
  {DEMO}                    a simulated scene

examples:
  tonecount radar {DEMO} --track
  tonecount radar adc_data.bin --config profile.cfg --plot scene.png
"""


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "radar",
        help="find the targets in an FMCW radar's samples",
        usage="%(prog)s SOURCE --config FILE [flags]",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Find the range, velocity and bearing of the targets in an FMCW radar's raw\n"
        f"samples. What was read, and the radar's limits, go to standard error.\n\n{_SOURCES}",
    )
    add = parser.add_argument
    add("source", metavar="SOURCE", help="One of the sources above.")
    add(
        "--config",
        metavar="FILE",
        help="TI's .cfg, mmWave Studio's JSON or Lua, Infineon's config.json, or a config as JSON.",
    )
    add("--board", metavar="NAME", help=f"TI's board, for its antennas: {', '.join(BOARDS)}.")
    add("--track", action="store_true", help="Follow objects, whose ids their targets take.")
    output, forms = _flags.add_output_flags(parser, "tones", frame="cube", item="target")
    forms.add_argument("--quiet", action="store_true", help="Print no results.")
    add = output.add_argument
    add("--points", action="store_true", help="Show the points in the table, or in the CSV.")
    add("--all", action="store_true", help="Show every cube in the table.")
    add(
        "--plot",
        type=Path,
        metavar="OUT.png",
        help="Draw the last cube's range-Doppler map, and the view from above.",
    )
    _add_reading_flags(parser)
    _streaming.add_source_flags(parser)
    _flags.add_model_flags(parser.add_argument_group("detector options"), radar.Options)
    group = parser.add_argument_group("config", "These overrule --config, or stand in for it.")
    _flags.add_model_flags(group, radar.Config)
    _streaming.add_server_flags(parser)
    parser.set_defaults(run=run)


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--start", type=_flags.whole_number(0), metavar="N", help="The first cube, from 0.")
    add("--frames", type=_flags.whole_number(1), metavar="N", help="Stop after this many cubes.")
    _flags.add_start_time_flag(add)
    _flags.add_threads_flag(add)
    add(
        "--swap-iq",
        action="store_true",
        default=None,
        help="Exchange I and Q, from the order that the profile or the array gives.",
    )
    add(
        "--lanes",
        type=int,
        choices=[2, 4],
        help="The DCA1000's LVDS lanes. Default: 4 if the profile interleaves receivers, else 2.",
    )
    add(
        "--port",
        type=_flags.whole_number(1, 65535),
        metavar="N",
        help=f"The UDP port of the samples in a packet capture. Default: {DATA_PORT}.",
    )
    add(
        "--axes",
        metavar="NAME,...",
        help=f"An array's axes, from {', '.join(AXES)}. Default: to match the config.",
    )
    add("--variable", metavar="NAME", help="The array in a .mat, .npz or HDF5 file.")
    _flags.add_signed_flag(add)


def _wants_lines(args: argparse.Namespace) -> bool:
    is_piped = is_live(args) and not (args.csv or args.quiet or sys.stdout.isatty())
    return bool(args.json or is_piped)


def _output(args: argparse.Namespace, config: radar.Config, probe: Probe | None) -> lines.Output:
    if args.quiet:
        return lines.Output()
    if args.csv:
        return lines.SceneRows(points=args.points, tracked=args.track, timed=bool(args.start_time))
    if _wants_lines(args):
        return lines.JsonLines(args.detail, radar.Scene)
    from tonecount_cli._output import live, scenes

    if not is_live(args):
        return scenes.SceneReport(config, points=args.points, every_cube=args.all)
    view = partial(scenes.live_view, config=config, points=args.points)
    subject = live.Subject("cube", config.frame_period, itemgetter("target_count"), view)
    return live.LiveTable(args.name or args.source, subject, probe)


def _prepare_counting(
    args: argparse.Namespace, source: Source, detector: radar.Detector, resources: ExitStack
) -> tuple[Counting, Probe | None]:
    is_chosen = args.quiet or _wants_lines(args)
    detail: Detail = args.detail if is_chosen else "tones"
    detail = "tones" if args.plot and detail == "count" else detail
    if args.server is None:
        radar.warm_up(on_compile=say)
        counter = CubeCounter(detector, detail, args.threads, track=args.track)
        framing, is_complex = source.framing, source.is_complex
        return lambda blocks, _: count_here(blocks, framing, is_complex, counter), None
    settings = {"radar": detector.config.given(), "track": args.track} | detector.options.given()
    clock = Clock.of_cubes(args.start_time, detector.config.frame_period, args.start or 0)
    return _streaming.on_server(args, source, settings, detail, clock, resources)


def _placed(
    count: Counting, source: Source, start: int, period: float | None, plot: "ScenePlot | None"
) -> Counting:
    """The same counting, with each cube's place in the source and its time."""
    size = source.framing.frame_length

    def counting(blocks: Iterable[Samples | Hole], center: float | None) -> Iterator[list[Record]]:
        for records in count(plot.watch(blocks, size, start) if plot else blocks, center):
            for record in records:
                record["first_frame" if is_gap(record) else "frame"] += start
                if not is_gap(record):
                    record["first_sample"] += start * size
                    for track in record.get("tracks", ()):
                        track["first_frame"] += start
                    record |= {"time": record["frame"] * period} if period else {}
            if plot:
                plot.add(records)
            yield records

    return counting


def _prepare_plot(path: Path | None) -> "ScenePlot | None":
    if path is None:
        return None
    from tonecount_cli._output.plots.scenes import ScenePlot

    return ScenePlot(path)


def _detect(args: argparse.Namespace, resources: ExitStack) -> None:
    options = radar.Options(**_flags.given_values(args, radar.Options)).given()
    changes = _flags.given_values(args, radar.Config)
    changes |= {"board": args.board} if args.board else {}
    plot = _prepare_plot(args.plot)
    source, config, total = open_cubes(args, changes, resources)
    _streaming.announce(source)
    detector = radar.Detector(config, **options)
    detector.check(source.is_complex)

    def prepare() -> tuple[Counting, Probe | None]:
        count, probe = _prepare_counting(args, source, detector, resources)
        return _placed(count, source, args.start or 0, config.frame_period, plot), probe

    # A bar would tangle with lines that scroll past on the same terminal.
    scrolls = is_live(args) or (sys.stdout.isatty() and (args.json or args.csv))
    bar = partial(progress, "Detecting", total, wanted=total > 1 and not scrolls)
    tally, _ = _streaming.pump(
        args, source, prepare, partial(_output, args, config), resources, "cube", bar
    )
    sys.stdout.flush()
    if not (tally.results or is_live(args)):
        raise InputError(
            f"{args.source}: no cube has a result: {next(iter(tally.gaps), 'stopped')}"
        )
    if is_live(args) or tally.results + tally.gaps.total() < total:
        say(f"counted {counted(tally.results, 'cube')}")
    for line in tally.losses():
        say(line)
    if plot:
        say(plot.draw(Path(args.source).name, detector))


def run(args: argparse.Namespace) -> int:
    return _streaming.run(args, _detect)
