"""The words for each warning that the kernels raise."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from tonecount._results import Advisory
from tonecount._results.fields import to_values
from tonecount_kernels import layout

_BY_FLAG = {
    layout.FLAG_MAX_ORDER: Advisory(
        "max_order_reached",
        "The count reached max_order, so there may be more tones. Raise max_order, "
        "or set dynamic_range_db to count only the strong ones.",
    ),
    layout.FLAG_CLIPPING: Advisory(
        "clipping",
        "Many samples sit at the frame's extreme value, as in clipping, which adds false tones. "
        "Lower the gain ahead of the converter.",
    ),
    layout.FLAG_MIRROR_IMAGE: Advisory(
        "mirror_image",
        "A weak tone lies at minus the frequency of a strong one, so it is likely an IQ image. "
        "Correct the IQ balance, or leave it out with dynamic_range_db or search_band.",
    ),
    layout.FLAG_CLOSE_PAIR: Advisory(
        "close_pair",
        "Two tones are too close to trust their frequencies and amplitudes, or to be told from "
        "one tone that changes. Use a longer frame.",
    ),
    layout.FLAG_LEVEL_CHANGE: Advisory(
        "level_change",
        "The level changes within the frame, as with a burst or an impulse. A free search by auto "
        "allows for that. For anything else, use shorter frames or give amplitude_envelopes.",
    ),
    layout.FLAG_COLOURED_RESIDUAL: Advisory(
        "coloured_residual",
        "What the tones leave is not the white noise that this fit assumes, so the count may be "
        "wrong. Use criterion 'auto' with noise_model 'adaptive'.",
    ),
    layout.FLAG_WORK_LIMIT: Advisory(
        "work_limit",
        "The frame reached its ceiling of work and got the best answer so far, which may miss or "
        "split tones. Use shorter frames, or narrow the search with dynamic_range_db.",
    ),
}

# A flag's row of `Columns.places`, its code, and its words. What differs from frame to frame goes
# in a message's only parentheses, so that a summary of many frames can leave it out.
_PLACED = {
    layout.FLAG_SET_ASIDE: (
        layout.PLACE_SET_ASIDE,
        "samples_set_aside",
        "Some samples were left out ({:.0f} {}), because they were missing or looked like clicks, "
        "interference or a dropout. The tones come from the rest. If it recurs, check the "
        "recording, and what lies ahead of the converter.",
    ),
    layout.FLAG_GAIN_STEP: (
        layout.PLACE_GAIN_STEP,
        "gain_step",
        "The gain steps within the frame ({:+.1f} dB {}), so no one amplitude holds throughout. "
        "Switch off automatic gain control if amplitudes matter.",
    ),
    layout.FLAG_PHASE_JUMP: (
        layout.PLACE_PHASE_JUMP,
        "phase_jump",
        "The phase jumps within the frame ({:+.2f} rad {}), as when samples are lost or repeated. "
        "Announce lost samples as a gap, so that no frame spans them.",
    ),
}
_UNEXPLAINED = (
    "A plain spectrum shows a clear peak that has no tone (at {:.6g} {}), so the count is likely "
    "too low. Raise max_order if it was reached, or else try another frame length."
)


@cache
def advisories(flags: int) -> tuple[Advisory, ...]:
    """Those whose words are always the same."""
    return tuple(advisory for flag, advisory in _BY_FLAG.items() if flags & flag)


@cache
def _fixed_values(flags: int) -> list[dict[str, Any]]:
    return [*map(to_values, advisories(flags))]


def advisory_values(
    flags: int, places: Sequence[Sequence[float]], sample_rate: float
) -> list[dict[str, Any]]:
    """All of a frame's warnings as JSON values, with no objects made on the way."""
    found = [*map(dict.copy, _fixed_values(flags))]
    for flag, (row, code, words) in _PLACED.items():
        if flags & flag:
            start, stop, size = places[row]
            message = words.format(size, where(start, stop, sample_rate))
            found.append({"code": code, "message": message, "start": start, "stop": stop})
    if flags & layout.FLAG_UNEXPLAINED_PEAK:
        frequency = places[layout.PLACE_PEAK][layout.PLACE_SIZE]
        message = _UNEXPLAINED.format(frequency, "cycles a sample" if sample_rate == 1 else "Hz")
        found.append({"code": "unexplained_peak", "message": message, "frequency": frequency})
    return found


def where(start: float, stop: float, sample_rate: float) -> str:
    """A rate of 1 is the default, with which times are in samples."""
    if sample_rate == 1:
        span = f"from sample {start:.0f} to {stop:.0f}"
        return span if stop > start else f"at sample {start:.0f}"
    return f"from {start:.5g} to {stop:.5g} s" if stop > start else f"at {start:.5g} s"
