"""Families in words, for the tables and the plot."""

from collections import Counter
from collections.abc import Sequence

from tonecount_cli._records import Record


def family_count(record: Record) -> int:
    """A server of an earlier release sends no families."""
    return int(record["family_count" if "family_count" in record else "count"])


def counted_families(number: int) -> str:
    return f"{number:,} famil{'y' if number == 1 else 'ies'}"


def in_families(record: Record) -> str:
    """Words to follow "3 tones", or none if each is a family of its own."""
    number = family_count(record)
    return f" in {counted_families(number)}" if number < record["count"] else ""


def fundamentals(tones: Sequence[Record]) -> dict[int, float]:
    """Of each family with several tones, from its lowest harmonic."""
    sizes = Counter(tone["family"] for tone in tones if "family" in tone)
    members = [tone for tone in tones if sizes[tone.get("family")] > 1]
    members.sort(key=lambda tone: (-abs(tone["harmonic"]), tone["harmonic"]))
    return {tone["family"]: tone["frequency"] / tone["harmonic"] for tone in members}
