"""How an unsure count or tone is marked."""

from tonecount.internal.results import SURE
from tonecount_cli._records import Record

MARK = "?"


def is_unsure(record: Record) -> bool:
    """Of a result or a tone. One with no confidence, as by a named criterion, is not marked."""
    return record.get("confidence") is not None and record["confidence"] < SURE


def percent(chance: float | None) -> str:
    """Rounded down, so that nothing unsure reads 90%, and nothing reads 100%."""
    return "" if chance is None else f"{min(int(100 * chance), 99)}%"
