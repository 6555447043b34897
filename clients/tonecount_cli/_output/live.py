"""A stream's latest frame and its totals, redrawn in place on a terminal."""

import threading
import time
from collections import deque

from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from tonecount._units import counted
from tonecount.files._frames import Framing
from tonecount_cli._output import tables
from tonecount_cli._output.core_share import CoreShare, Probe, of_this_process
from tonecount_cli._output.lines import Output
from tonecount_cli._output.tally import Tally
from tonecount_cli._records import Record, is_gap
from tonecount_cli._terminal import printable

_HISTORY = 60
_RATE_WINDOW = 3.0  # seconds
_WARNING_HOLD = 3.0  # seconds, long enough to read


class LiveTable(Output):
    def __init__(self, title: str, framing: Framing, core_share: Probe | None = None) -> None:
        """`core_share` asks the server that counts. Without it, this process's own is shown."""
        self._core_share = CoreShare(core_share or of_this_process())
        self._title, self._framing = printable(title), framing
        self._lock = threading.Lock()  # the view is drawn on a thread of its own
        self._tally = Tally()
        self._latest: Record | None = None
        self._last_gap = ""
        self._last_heard = time.monotonic()
        self._history: deque[str] = deque(maxlen=_HISTORY)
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
                    self._history.extend("-" * min(record["frames"], _HISTORY))
                    continue
                self._latest = record
                self._history.append(str(record["count"]) if record["count"] < 10 else "+")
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
        status = Text(f"{counted(self._tally.results, 'frame')}, {rate:,.0f} a second, ")
        if (share := self._core_share.value) is not None:
            status.append(f"{share:.0%} of a core, ")
        if lost := self._tally.gaps.total():
            status.append(f"{lost:,} lost ({self._last_gap})", "red")
        else:
            status.append("none lost")
        interval = self._framing.hop / self._framing.sample_rate if self._framing.sample_rate else 0
        if (silence := now - self._last_heard) > 2 + interval:
            status.append(f"; nothing for {silence:.0f} s", "yellow")
        return status

    def _render(self) -> RenderableType:
        with self._lock:
            now = time.monotonic()
            parts: list[RenderableType] = [Text(self._title, "bold"), self._status(now)]
            if self._latest is None:
                return Group(*parts, "", "Waiting for the first frame. Ctrl-C stops.")
            parts += [f"recent counts  {''.join(self._history)}", "", tables.headline(self._latest)]
            if tones := self._latest["tones"]:
                parts.append(tables.tone_table(tones, self._framing, self._framing.bin_width / 100))
            parts += [
                tables.warning_text(code, message)
                for code, (seen, message) in self._warnings.items()
                if now - seen < _WARNING_HOLD
            ]
            return Group(*parts)
