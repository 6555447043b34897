"""`tonecount worker`: estimate the batches that servers put on a NATS JetStream queue."""

from __future__ import annotations

import argparse
import asyncio
import copy
import dataclasses
import gc
import signal
from typing import TYPE_CHECKING, Any

import tonecount
from tonecount.internal.streaming import programs
from tonecount.internal.text import require
from tonecount_service._base import flags, logs
from tonecount_service._base.settings import Settings
from tonecount_service._cluster.settings import BrokerSettings

if TYPE_CHECKING:
    from tonecount_service._cluster.worker import Worker

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

# The settings that a worker has in common with the server, with the same flags and variables.
_WorkerSettings = dataclasses.make_dataclass(
    "_WorkerSettings",
    [
        (field.name, field.type, copy.copy(field))
        for field in dataclasses.fields(Settings)
        if field.name in ("threads", "preload", "log_level", "log_format")
    ],
)


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "worker",
        help="estimate frames for servers that run with --nats",
        description="Estimate the frames that `tonecount serve --nats URL` puts on the broker's "
        "queue. Start as many workers as you like, at any time.",
        epilog="Each flag is also a variable: --nats-creds is TONECOUNT_NATS_CREDS. Give a URL "
        "with a password as TONECOUNT_NATS, since other users can see flags.",
    )
    flags.add_flags(parser, _WorkerSettings)
    flags.add_flags(parser.add_argument_group("broker"), BrokerSettings)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    settings: Any = flags.load(_WorkerSettings, args)
    broker = flags.load(BrokerSettings, args)
    preloaded = programs.chosen(settings.preload, "preload")
    if not broker.nats:
        raise tonecount.InputError("a worker needs a broker: give --nats nats://HOST:4222", "nats")
    require("nats", extra="nats", purpose="tonecount worker")
    from tonecount_service._cluster.worker import Worker
    from tonecount_service._transport.uvicorn_internals import runner

    worker = Worker(broker, settings.threads)
    logs.configure(settings.log_level, settings.log_format)
    # Before connecting, so that no batch waits here for the compiler.
    tonecount.warm_up(on_compile=logs.logger.info)
    for name in preloaded:
        programs.load(name, logs.logger.info)
    gc.freeze()  # numba's objects last, and each full collection would walk them all
    with runner() as loop:
        loop.run(_work_until_signal(worker))
    return 0


async def _work_until_signal(worker: Worker) -> None:
    loop = asyncio.get_running_loop()

    def stop(*_: object) -> None:
        loop.call_soon_threadsafe(worker.stop)
        for number in _STOP_SIGNALS:  # a second signal ends the process at once
            signal.signal(number, signal.SIG_DFL)

    for number in _STOP_SIGNALS:
        signal.signal(number, stop)
    await worker.run()
