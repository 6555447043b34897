"""A stream's latest frame and its totals, redrawn in place on a terminal."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from tonecount import Smoother
from tonecount.internal.files import Framing
from tonecount.internal.text import counted
from tonecount_cli._output import tables, tracks
from tonecount_cli._output.core_share import CoreShare, Probe, of_this_process
from tonecount_cli._output.doubts import is_unsure
from tonecount_cli._output.lines import Output
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record, is_gap
from tonecount_cli._terminal import printable

_HISTORY = 60
_RATE_WINDOW = 3.0  # seconds
_WARNING_HOLD = 3.0  # seconds, long enough to read


class Subject(NamedTuple):
    """What a table is about."""

    noun: str
    interval: float | None
    """The seconds from one result to the next."""
    count: Callable[[Record], int]
    view: Callable[[Record], list[RenderableType]]
    counts_tones: bool = False


def of_frames(framing: Framing, speed_unit: str = "m/s", *, tracked: bool = False) -> Subject:
    def view(record: Record) -> list[RenderableType]:
        parts = [*tracks.live_view(record, framing, speed_unit), ""] if tracked else []
        parts.append(tables.headline(record))
        if tones := record["tones"]:
            parts.append(tables.tone_table(tones, framing, speed_unit, framing.bin_width / 100))
        return parts

    interval = framing.hop / framing.sample_rate if framing.sample_rate else None
    if tracked:
        return Subject("frame", interval, lambda each: len(each["tracks"]), view)
    return Subject("frame", interval, lambda each: each["count"], view, counts_tones=True)


class LiveTable(Output):
    def __init__(self, title: str, subject: Subject, core_share: Probe | None = None) -> None:
        """`core_share` asks the server that counts. Without it, this process's own is shown."""
        self._core_share = CoreShare(core_share or of_this_process())
        self._title, self._subject = printable(title), subject
        self._lock = threading.Lock()  # the view is drawn on a thread of its own
        self._tally = Tally()
        self._latest: Record | None = None
        self._last_gap = ""
        self._last_heard = time.monotonic()
        self._history: deque[tuple[str, str]] = deque(maxlen=_HISTORY)  # with their styles
        self._smoother = Smoother()
        self._progress: deque[tuple[float, int]] = deque()
        self._warnings: dict[str, tuple[float, str]] = {}
        self._live = Live(
            console=tables.console(), get_renderable=self._render, refresh_per_second=5
        )
        self._live.start()

    def write(self, records: list[Record]) -> None:
        with self._lock:
            self._last_heard = now = time.monotonic()
            self._tally.add(records)
            for record in records:
                if is_gap(record):
                    self._last_gap = printable(record["reason"])
                    self._history.extend([("-", "")] * min(record["frames"], _HISTORY))
                    continue
                self._latest = record
                count = self._subject.count(record)
                # A count of tracks or targets has no confidence.
                vote = record if self._subject.counts_tones else {}
                style = "yellow underline" if is_unsure(vote) else ""
                self._history.append((str(count) if count < 10 else "+", style))
                self._smoother.add(count, vote.get("confidence"))
                for warning in record["warnings"]:
                    self._warnings[warning["code"]] = now, warning["message"]

    def finish(self, tally: Tally) -> None:
        self._core_share.stop()
        self._live.stop()

    def _status(self, now: float) -> Text:
        self._progress.append((now, self._tally.results))
        while now - self._progress[0][0] > _RATE_WINDOW:
            self._progress.popleft()
        then, before = self._progress[0]
        rate = (self._tally.results - before) / max(now - then, 0.1)
        status = Text(f"{counted(self._tally.results, self._subject.noun)}, {rate:,.0f} a second, ")
        if (share := self._core_share.value) is not None:
            status.append(f"{share:.0%} of a core, ")
        if lost := self._tally.gaps.total():
            status.append(f"{lost:,} lost ({self._last_gap})", "red")
        else:
            status.append("none lost")
        if (silence := now - self._last_heard) > 2 + (self._subject.interval or 0):
            status.append(f"; nothing for {silence:.0f} s", "yellow")
        return status

    def _render(self) -> RenderableType:
        with self._lock:
            now = time.monotonic()
            parts: list[RenderableType] = [Text(self._title, "bold"), self._status(now)]
            if self._latest is None:
                return Group(
                    *parts, "", f"Waiting for the first {self._subject.noun}. Ctrl-C stops."
                )
            parts.append(Text.assemble("recent counts  ", *self._history))
            parts += [f"smoothed count {self._smoother.count}", ""]
            parts += self._subject.view(self._latest)
            parts += [
                tables.warning_text(code, message)
                for code, (seen, message) in self._warnings.items()
                if now - seen < _WARNING_HOLD
            ]
            return Group(*parts)
