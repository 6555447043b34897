"""How a server or a worker reaches the broker. Importing this needs no extra."""

import re
from contextlib import suppress
from dataclasses import dataclass, fields
from urllib.parse import SplitResult, unquote, urlsplit

from tonecount import InputError
from tonecount_service._base.flags import setting


@dataclass(frozen=True)
class BrokerSettings:
    nats: tuple[str, ...] = setting(
        (),
        "the NATS broker: nats://HOST:PORT or tls://HOST:PORT, or several with commas between. "
        "USER:PASSWORD@ or TOKEN@ may stand before HOST",
        secret=True,
    )
    nats_creds: str | None = setting(None, "a .creds file, with a user's JWT and seed")
    nats_nkey: str | None = setting(None, "a file with a user's NKey seed")
    nats_ca: str | None = setting(None, "a PEM file of the authorities that vouch for the broker")
    nats_cert: str | None = setting(None, "a PEM client certificate, for a broker that wants one")
    nats_key: str | None = setting(None, "the certificate's private key, if not in the same file")
    nats_namespace: str = setting(
        "tonecount", "servers and workers with the same namespace share a queue"
    )
    nats_queue_mib: float | None = setting(
        None,
        "resize the broker's work queue, in MiB (a new queue has 256)",
        minimum=0.01,
        maximum=2**20,
    )
    nats_replicas: int | None = setting(
        None,
        "keep the queues on so many brokers; 3 survives the loss of one (a new queue has 1)",
        minimum=1,
        maximum=5,
    )

    def __post_init__(self) -> None:
        if len(self._logins) > 1:
            raise InputError("the URLs in --nats must not differ in their credentials", "nats")
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", self.nats_namespace):
            raise InputError(
                "--nats-namespace must be up to 64 letters, digits, dashes and underscores, "
                f"got {self.nats_namespace!r}",
                "nats_namespace",
            )
        if self.nats_creds and self.nats_nkey:
            raise InputError("give --nats-creds or --nats-nkey, not both", "nats_creds")
        if self.nats_key and not self.nats_cert:
            raise InputError("--nats-key needs --nats-cert", "nats_key")
        for field in fields(self):
            if not self.nats and getattr(self, field.name) != field.default:
                raise InputError(f"--{field.name.replace('_', '-')} needs --nats URL", "nats")

    @property
    def addresses(self) -> list[str]:
        """The URLs without their credentials, fit for messages and logs."""
        return [f"{url.scheme}://{url.netloc.rpartition('@')[2]}" for url in map(_split, self.nats)]

    @property
    def login(self) -> dict[str, str]:
        """The user and password, or the token, that stands in any of the URLs."""
        for user, password in self._logins:
            if password is None:
                return {"token": unquote(user)}
            return {"user": unquote(user), "password": unquote(password)}
        return {}

    @property
    def _logins(self) -> set[tuple[str, str | None]]:
        return {(url.username, url.password) for url in map(_split, self.nats) if url.username}


def _split(text: str) -> SplitResult:
    with suppress(ValueError):
        url = urlsplit(text if "://" in text else f"nats://{text}")
        surplus = url.path.strip("/") or url.query or url.fragment
        if url.scheme in ("nats", "tls") and url.hostname and url.port != 0 and not surplus:
            return url
    # The URL is not echoed, because it may hold a password.
    raise InputError(
        "--nats must be nats://HOST:PORT or tls://HOST:PORT, with any of , / ? # @ in a password "
        "percent-encoded",
        "nats",
    )
