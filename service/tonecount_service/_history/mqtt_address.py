"""Where events are published. Importing this needs no extra."""

from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from tonecount import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_NOT_IN_A_LEVEL = {ord(each): quote(each, safe="") for each in "/+#%"}


class MqttAddress(NamedTuple):
    host: str
    port: int
    is_secure: bool
    user: str | None
    password: str | None
    root: str

    @classmethod
    def parse(cls, text: str) -> "MqttAddress":
        with suppress(ValueError):
            url = urlsplit(text if "://" in text else f"mqtt://{text}")
            root = unquote(url.path.strip("/")) or "tonecount"
            is_topic = root.isprintable() and not {*"+#@"} & {*root} and not root.startswith("$")
            is_plain = is_topic and not ({*"?#"} & {*text})
            if url.scheme in _PORTS and url.hostname and url.port != 0 and is_plain:
                url.hostname.encode("idna")  # or it would fail later, in the client's thread
                user, password = (each and unquote(each) for each in (url.username, url.password))
                port = url.port or _PORTS[url.scheme]
                return cls(url.hostname, port, url.scheme == "mqtts", user, password, root)
        # The URL is not echoed, because it may hold a password.
        raise InputError(
            "--mqtt must be mqtt://HOST:PORT or mqtts://HOST:PORT, perhaps with USER:PASSWORD@ and "
            "a /ROOT for the topics. Percent-encode any of / ? # @ in a password",
            "mqtt",
        )

    @property
    def status_topic(self) -> str:
        return f"{self.root}/status"

    def topic(self, stream: str, kind: str) -> str:
        """The stream's name is one level, whatever it holds, and `unquote` gives it back."""
        return f"{self.root}/{stream.translate(_NOT_IN_A_LEVEL)}/{kind}"
