"""Live sources. Each is a module with `open_source(args, rate, resources) -> Source`."""

import argparse
import importlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from tonecount import InputError
from tonecount.internal.files import FORMAT_FLAGS
from tonecount_cli._flags import flag_of
from tonecount_cli._sources.source import Source

_SCHEMES = {"udp": "udp", "dca1000": "dca1000", "zmq": "zeromq", "tcp": "zeromq", "ipc": "zeromq"}
_NAMES = {"-": "standard_input", "radar": "radar", "dca1000": "dca1000"}
_RAW = ("datatype", "channel_count")
_OWN_FLAGS = {
    "standard_input": (*_RAW, "channel_layout"),
    "udp": (*_RAW, "channel_layout", "idle_timeout", "udp_header"),
    "zeromq": (*_RAW, "idle_timeout", "zmq_socket", "zmq_key"),
    "dca1000": (*_RAW, "idle_timeout", "lanes"),
    "replay": (*FORMAT_FLAGS, "start", "speed", "loop"),
    "radar": ("speed", "seed"),
}


def _kind(name: str) -> str:
    scheme, is_address, _ = name.partition("://")
    if kind := (_SCHEMES.get(scheme.lower()) if is_address else _NAMES.get(name)):
        return kind
    if is_address or not any(Path(each).exists() for each in (name, f"{name}.sigmf-meta")):
        raise InputError(
            f"{name!r} is no file and no source: give -, radar, udp://HOST:PORT, zmq://HOST:PORT, "
            "dca1000://HOST:PORT or a file",
            "source",
        )
    return "replay"


def check_own_flags(args: argparse.Namespace, kind: str, own: Mapping[str, Sequence[str]]) -> None:
    """Refuse a flag that only other kinds of source take."""
    for names in own.values():
        for name in names:
            if getattr(args, name, None) is not None and name not in own[kind]:
                raise InputError(
                    f"{flag_of(name)} does not apply to the source {args.source}", name
                )


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    """The source that `args.source` names. `rate` is the sample rate that a flag gave."""
    kind = _kind(args.source)
    if args.more_files and not (kind == "replay" and args.joint):
        raise InputError("give one source, or with --joint the files of one array", "source")
    check_own_flags(args, kind, _OWN_FLAGS)
    module = importlib.import_module(f"{__name__}.{kind}")
    source: Source = module.open_source(args, rate, resources)
    if source.start_time is None:  # a file has settled its own
        source.settle_start_time(None, args.start_time)
    return source
