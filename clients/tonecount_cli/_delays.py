"""A sweep's tones as delays. The estimator works in cycles a sample, and the user in ns."""

import math
from typing import Any

from tonecount import InputError
from tonecount.files import Sweep
from tonecount_cli._flags import flag_of
from tonecount_cli._records import Record

DELAY_COLUMNS = ("delay_ns", "delay_std_ns")


def _band(delays: list[float], sweep: Sweep, name: str) -> list[float]:
    high, low = (-delay / sweep.range_ns for delay in delays)
    turns = math.floor((low + high) / 2 + 0.5)
    if low - turns < -0.5 or high - turns > 0.5:
        raise InputError(
            f"{flag_of(name)}: a band of delays must lie on one side of {sweep.range_ns / 2:g} ns, "
            "half the range of this sweep",
            name,
        )
    return [low - turns, high - turns]


def sweep_options(options: dict[str, Any], sweep: Sweep) -> dict[str, Any]:
    """The estimator's options, from ones that give delays in place of frequencies."""
    # What would be DC in a signal is a path with no delay.
    converted: dict[str, Any] = {"fit_offset": False} | options
    if delays := options.get("frequencies"):
        converted["frequencies"] = [-delay / sweep.range_ns for delay in delays]
    if bands := options.get("bands"):
        converted["bands"] = [_band(band, sweep, "bands") for band in bands]
    if band := options.get("search_band"):
        converted["search_band"] = _band(band, sweep, "search_band")
    return converted


def add_delays(record: Record, sweep: Sweep) -> None:
    for tone in record.get("tones", ()):
        tone["delay_ns"] = sweep.delay_ns(tone["frequency"])
        tone["delay_std_ns"] = tone["frequency_std"] * sweep.range_ns
    record.get("tones", []).sort(key=lambda tone: tone["delay_ns"])
