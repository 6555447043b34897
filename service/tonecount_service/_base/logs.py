"""Structured logs: one line an event, as JSON or, on a terminal, as key=value text."""

import json
import logging
import sys
from datetime import UTC, datetime

logger = logging.getLogger("tonecount")

_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class _Formatter(logging.Formatter):
    """Values go through json.dumps in both forms, so no text can forge a line or an escape code."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, event = record.levelname.lower(), record.getMessage().strip()
        fields = {k: v for k, v in vars(record).items() if k not in _STANDARD_ATTRIBUTES}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({"time": time, "level": level, "event": event, **fields}, default=str)
        pairs = [f"{key}={json.dumps(value, default=str)}" for key, value in fields.items()]
        return " ".join([time, level, json.dumps(event)[1:-1], *pairs])


def configure(level: str = "info", format: str = "auto") -> None:
    """Send all logging to standard error. `format` is json, text, or auto: text on a terminal."""
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter(format == "json" or (format == "auto" and not sys.stderr.isatty()))
    )
    # Only our own logger goes below warning: there uvicorn and websockets log query strings,
    # headers and payloads.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logger.setLevel(level.upper())
