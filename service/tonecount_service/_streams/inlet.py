"""Back-pressure that does not deadlock with a client that cannot read while its send waits.

Such a client waits for us to read, and we wait for it to read its results. When that has lasted a
moment, we read on into a temporary file, so that its send ends and its reading resumes.
"""

import struct
import tempfile
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from tonecount_service._base import metrics
from tonecount_service._base.logs import logger
from tonecount_service._base.settings import MIB
from tonecount_service._transport.uvicorn_internals import Link, Listener

# Read after one stall. Each further stall doubles it, so a long recording meets only a few.
_FIRST_GRANT = 16 * MIB
_HEADER = struct.Struct("<?Q")  # whether a message is text, and its length


@dataclass
class SpoolRoom:
    """The bytes that all the streams' files may still take."""

    free: int


class _Spool:
    """Messages in a file, first in and first out. What the file cannot take stays in memory."""

    def __init__(self, room: SpoolRoom) -> None:
        self._room = room
        self._file: IO[bytes] | None = None
        self._read = self._written = 0
        self._beyond: deque[bytes | str] = deque()

    def __bool__(self) -> bool:
        return bool(self._written or self._beyond)

    @property
    def has_room(self) -> bool:
        return self._room.free > 0 and not self._beyond

    def put(self, message: bytes | str) -> None:
        body = message.encode() if isinstance(message, str) else message
        record = _HEADER.pack(isinstance(message, str), len(body)) + body
        if self.has_room and self._write(record):
            self._written += len(record)
            self._room.free -= len(record)
            metrics.SPOOLED_BYTES.inc(len(record))
        else:
            self._beyond.append(message)

    def _write(self, record: bytes) -> bool:
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._file.seek(self._written)
            return self._file.write(record) == len(record)
        except OSError as error:
            logger.warning("cannot spool a stream's input", extra={"why": error.strerror})
            return False

    def take(self) -> bytes | str:
        if not (self._file and self._written):
            return self._beyond.popleft()
        self._file.seek(self._read)
        is_text, length = _HEADER.unpack(self._file.read(_HEADER.size))
        body = self._file.read(length)
        self._read += _HEADER.size + length
        if self._read == self._written:
            self._remove_file()
        return body.decode() if is_text else body

    def clear(self) -> None:
        self._beyond.clear()
        self._remove_file()

    def _remove_file(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._room.free += self._written
        metrics.SPOOLED_BYTES.dec(self._written)
        self._file, self._read, self._written = None, 0, 0


class Inlet:
    """Passes a client's messages to `deliver`, in order, and holds them back when asked to."""

    def __init__(self, link: Link, deliver: Listener, room: SpoolRoom) -> None:
        self._link, self._deliver = link, deliver
        self._spool = _Spool(room)
        self._held = self._is_draining = self._has_spooled = False
        self._grant, self._next_grant = 0, _FIRST_GRANT

    def open(self) -> None:
        self._link.on_stall = self._relieve
        self._link.listen(self._receive)

    def close(self) -> None:
        """Discard what has not been delivered, and all that follows."""
        self._held, self._link.on_stall = False, None
        self._deliver = lambda message, is_alone: None  # or the stream would wait for the collector
        self._spool.clear()
        self._link.discard_input()

    def hold(self, held: bool) -> None:
        self._held = held
        if self._has_spooled and not self._is_draining:
            self._is_draining = True
            try:
                while self._spool and not self._held:
                    self._deliver(self._spool.take(), False)
            finally:
                self._is_draining = False
        self._update()

    def _update(self) -> None:
        self._link.hold(self._held and not (self._grant > 0 and self._spool.has_room))

    def _receive(self, message: bytes | str, is_alone: bool) -> None:
        if not (self._has_spooled and self._held):
            return self._deliver(message, is_alone)
        self._spool.put(message)
        self._grant -= _HEADER.size + len(message)
        self._update()

    def _relieve(self) -> None:
        if self._held and self._grant <= 0 and self._spool.has_room:
            self._has_spooled = True
            self._grant, self._next_grant = self._next_grant, 2 * self._next_grant
        self._update()
