"""The Python client of a tonecount server, blocking (`Client`) and asyncio (`AsyncClient`).

    with Client("http://127.0.0.1:8000") as client:
        print(client.estimate(samples, sample_rate=8000).count)

Importing it loads no numba: the server does the counting.
"""

from tonecount_client._asynchronous import AsyncClient, AsyncEvents, AsyncStream, AsyncWatch
from tonecount_client._blocking import Client, Stream, Watch
from tonecount_client._errors import (
    AuthenticationError,
    ClientError,
    ConnectionFailed,
    ServerError,
)
from tonecount_client._records import (
    CriterionInfo,
    Event,
    Gap,
    Lost,
    RadarSnapshot,
    Result,
    Snapshot,
    StreamInfo,
    Summary,
    WaterfallRow,
)

__all__ = [
    "AsyncClient",
    "AsyncEvents",
    "AsyncStream",
    "AsyncWatch",
    "AuthenticationError",
    "Client",
    "ClientError",
    "ConnectionFailed",
    "CriterionInfo",
    "Event",
    "Gap",
    "Lost",
    "RadarSnapshot",
    "Result",
    "ServerError",
    "Snapshot",
    "Stream",
    "StreamInfo",
    "Summary",
    "Watch",
    "WaterfallRow",
]
