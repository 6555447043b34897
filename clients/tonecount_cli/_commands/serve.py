"""`tonecount serve`: run the HTTP and WebSocket service."""

import argparse
from typing import Any

from tonecount.internal.text import require
from tonecount_service._base.flags import add_flags, load
from tonecount_service._base.settings import Settings
from tonecount_service._cluster.settings import BrokerSettings


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "serve",
        help="run the HTTP and WebSocket service",
        description="Run the HTTP and WebSocket service, and the live page. Every flag is also an "
        "environment variable: --max-streams is TONECOUNT_MAX_STREAMS.",
    )
    add_flags(parser, Settings)
    add_flags(parser.add_argument_group("sending the streams' work to workers"), BrokerSettings)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    settings, broker = load(Settings, args), load(BrokerSettings, args)

    from tonecount_service._server import serve

    if not broker.nats:
        return serve(settings)
    require("nats", extra="nats", purpose="--nats")

    from tonecount_service._cluster.backend import NatsBackend

    return serve(settings, NatsBackend(broker))
