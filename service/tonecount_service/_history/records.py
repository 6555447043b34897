"""An event before and after it gets its id, and a choice of events."""

from typing import Any, NamedTuple

import orjson

from tonecount.internal.times import utc_text


class Draft(NamedTuple):
    time: int  # microseconds from 1970
    type: str
    stream: str
    frame: int
    details: dict[str, Any]

    def numbered(self, number: int) -> "Event":
        head = {"id": number, "time": utc_text(self.time), "type": self.type, "stream": self.stream}
        text = orjson.dumps({**head, "frame": self.frame, **self.details})
        # orjson's own buffer stays as large as it was allocated, which is many times the text.
        return Event(number, self.time, self.type, self.stream, text.decode())


class Event(NamedTuple):
    id: int
    time: int
    type: str
    stream: str
    json: str


class Choice(NamedTuple):
    """The events from `since` on and before `until`. No `types` means all."""

    stream: str | None = None
    types: tuple[str, ...] = ()
    since: int | None = None
    until: int | None = None

    def takes(self, event: Event) -> bool:
        return (
            self.stream in (None, event.stream)
            and (not self.types or event.type in self.types)
            and (self.since is None or event.time >= self.since)
            and (self.until is None or event.time < self.until)
        )
