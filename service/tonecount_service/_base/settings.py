"""The server's settings. Each is a flag of `tonecount serve` and a TONECOUNT_* variable."""

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path

from tonecount import InputError, LimitError
from tonecount.internal.streaming import programs
from tonecount_service._base.flags import setting

MIB = 1 << 20
MAX_BODY_BYTES = 64 * MIB
# After SIGTERM, the time allowed for reading what clients had already sent.
LAST_READ_SECONDS = 0.25


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Settings:
    host: str = setting("127.0.0.1", "address to listen on")
    port: int = setting(8000, "port to listen on; 0 picks a free one", maximum=65535)

    token: str | None = setting(
        None, "bearer token that clients must send; other users can see a flag", secret=True
    )
    token_file: str | None = setting(None, "file that holds the token")
    allow_unauthenticated: bool = setting(False, "listen beyond loopback with no token")
    allowed_hosts: tuple[str, ...] = setting(
        (), "Host names to answer to besides loopback's, separated by commas"
    )
    allowed_origins: tuple[str, ...] = setting(
        (), "web origins whose pages may use the server, separated by commas"
    )
    ssl_certfile: str | None = setting(None, "serve TLS with this certificate chain (PEM)")
    ssl_keyfile: str | None = setting(None, "the certificate's private key (PEM)")
    ssl_keyfile_password: str | None = setting(None, "the key's password", secret=True)
    ssl_ca_certs: str | None = setting(None, "require client certificates signed by these CAs")

    threads: int = setting(_usable_cores(), "threads that estimate", minimum=1, maximum=1024)
    max_connections: int = setting(1000, "open connections of all kinds", minimum=1)
    max_streams: int = setting(256, "running streams", minimum=1)
    max_watchers: int = setting(256, "watchers of streams and followers of events, together")
    queue_bytes: int = setting(4 * MIB, "bytes that may wait, per stream or watcher", minimum=1024)
    spool_bytes: int = setting(
        256 * MIB, "bytes in temporary files, from all clients that send and do not read"
    )
    drop_after: float = setting(0.5, "seconds a frame may wait with overflow=drop", minimum=0.1)
    max_work: float = setting(
        60.0, "core seconds for one request, or one frame of a stream", minimum=0.001
    )
    max_reply_bytes: int = setting(512 * MIB, "worst-case size of one reply", minimum=1024)
    max_request_memory: int = setting(
        1024 * MIB, "bytes that all large requests and their replies may hold", minimum=MIB
    )
    idle_timeout: float = setting(
        300.0, "seconds before a silent or stalled client is cut off", minimum=0.1
    )
    # Above nginx's 60 s, so that the proxy closes first, and never sends into a closing connection.
    keep_alive: int = setting(
        75, "seconds that a connection stays open between requests", minimum=1, maximum=86400
    )
    keep_tracks: float = setting(120.0, "seconds that a stream's tracks wait for a reconnection")
    preload: tuple[str, ...] = setting(
        (), f"kernels to load before first use: all, or some of {','.join(programs.NAMES)}"
    )
    shutdown_timeout: float = setting(25.0, "seconds to finish accepted work after SIGTERM")

    history: str | None = setting(
        None, "keep events in this SQLite file; without it, the latest are kept in memory"
    )
    history_bytes: int = setting(
        1024 * MIB, "size of the history at which its oldest events go", minimum=64 * 1024
    )
    mqtt: str | None = setting(
        None,
        "publish events to mqtt://HOST:PORT or mqtts://HOST:PORT. USER:PASSWORD@ may stand before "
        "HOST, and a /ROOT after it replaces tonecount in the topics",
        secret=True,
    )
    mqtt_ca: str | None = setting(None, "a PEM file of the authorities that vouch for that broker")

    log_level: str = setting(
        "info", "least level logged", choices=("debug", "info", "warning", "error")
    )
    log_format: str = setting(
        "auto", "auto is text on a terminal, else json", choices=("auto", "json", "text")
    )

    def __post_init__(self) -> None:
        programs.chosen(self.preload, "preload")
        has_token = self.token is not None or self.token_file is not None
        if not (is_loopback(self.host) or has_token or self.allow_unauthenticated):
            raise InputError(
                f"host {self.host!r} is reachable from other machines: set TONECOUNT_TOKEN, or "
                "pass --allow-unauthenticated if the network is trusted",
                "host",
            )
        if self.token is not None and self.token_file is not None:
            raise InputError("give a token or a token file, not both", "token")
        if not self.ssl_certfile and (self.ssl_keyfile or self.ssl_ca_certs):
            raise InputError("TLS needs --ssl-certfile too", "ssl_certfile")
        if self.mqtt_ca and not self.mqtt:
            raise InputError("--mqtt-ca needs --mqtt URL", "mqtt_ca")
        for origin in self.allowed_origins:
            if not re.fullmatch(r"[a-zA-Z][\w+.-]*://[^/*\s]+", origin):
                raise InputError(
                    f"an allowed origin looks like https://host:port, got {origin!r}",
                    "allowed_origins",
                )
        for host in self.allowed_hosts:
            if not re.fullmatch(r"[\w.-]+|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*", host):
                raise InputError(
                    f"an allowed host is a name or an address with no port, got {host!r}",
                    "allowed_hosts",
                )

    def check_work(self, seconds: float, advice: str, field: str | None = None) -> None:
        if not seconds <= self.max_work:
            raise LimitError(
                f"this could take {seconds:,.1f} s of one core, and the server's limit "
                f"(--max-work) is {self.max_work:g} s: {advice}",
                field,
            )

    def read_token(self) -> str | None:
        token = self.token
        if self.token_file is not None:
            try:
                token = Path(self.token_file).read_text("utf-8-sig", "replace").strip()
            except OSError as error:
                raise InputError(f"cannot read the token file: {error}", "token_file") from None
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise InputError("the token must be printable ASCII with no spaces", "token")
        return token
