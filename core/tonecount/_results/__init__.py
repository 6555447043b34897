"""One frame's result. `Batch`, JSON, the schema and CSV all follow these declarations."""

# ruff: noqa: RUF009 (`declared` and `direction` are `dataclasses.field`)
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from tonecount._results.directions import AMBIGUOUS, direction
from tonecount._results.fields import Detail as Detail
from tonecount._results.fields import check_detail, declared, parser, to_values
from tonecount._results.stored import restorable
from tonecount_kernels import layout
from tonecount_kernels.tracks import layout as tracked

_VELOCITY = "Only with carrier: in m/s, positive moving away."


@restorable
@dataclass(slots=True)
class Arrival:
    """A plane wave that is counted in a tone. Bearings run from +y towards +x."""

    bearing_deg: float | None = direction("bearing_deg", 0)
    bearing_std_deg: float | None = direction("bearing_std_deg", 0)
    amplitude: float = declared(layout.ARRIVAL_AMPLITUDE)
    elevation_deg: float | None = direction("elevation_deg", 0, None)
    elevation_std_deg: float | None = direction("elevation_std_deg", 0, None)


def _of_first_arrival(name: str) -> Any:
    return direction(name, layout.ARRIVALS, None, "positions")


def _of_track(name: str) -> Any:
    return direction(name, tracked.DIRECTION, None, "positions")


@restorable
@dataclass(slots=True)
class Tone:
    """A counted tone. `amplitude` and `phase` (radians) hold at the frame's first sample.

    A tone that drifts or decays has its mean `frequency`, and a `drift_rate` (frequency a
    second) or a `decay_rate` (nepers a second). Both are `None` for a steady tone. One that
    switches on or off has a `start` or a `stop`, in seconds from the frame's first sample, and
    its `amplitude` is its level while it is on. Its direction is its first arrival's.
    """

    frequency: float = declared(layout.FREQUENCY)
    amplitude: float = declared(layout.AMPLITUDE)
    phase: float = declared(layout.PHASE)
    snr_db: float = declared(layout.SNR_DB)
    frequency_std: float = declared(layout.FREQUENCY_STD)
    drift_rate: float | None = declared(layout.DRIFT_RATE, None)
    decay_rate: float | None = declared(layout.DECAY_RATE, None)
    absolute_frequency: float | None = declared(
        default=None, needs="center_frequency", about="Only with center_frequency: the sum."
    )
    start: float | None = declared(layout.START, None, about="When it switches on, if it does.")
    stop: float | None = declared(layout.STOP, None, about="When it switches off, if it does.")
    family: int = declared(layout.FAMILY, 0, about="Shared by the tones of one source, from 0.")
    harmonic: int = declared(
        layout.HARMONIC, 1, about="1 for a fundamental or a lone tone; −1 for an IQ mirror image."
    )
    channel_amplitudes: list[float] | None = declared(
        default=None, needs="channels", about="Of a joint count: `amplitude` is their rms."
    )
    channel_phases: list[float] | None = declared(
        default=None, needs="channels", about="Of a joint count: `phase` is the first."
    )
    bearing_deg: float | None = _of_first_arrival("bearing_deg")
    bearing_std_deg: float | None = _of_first_arrival("bearing_std_deg")
    arrivals: list[Arrival] | None = declared(
        default=None, needs="positions", about="The plane waves in it, strongest first."
    )
    elevation_deg: float | None = _of_first_arrival("elevation_deg")
    elevation_std_deg: float | None = _of_first_arrival("elevation_std_deg")
    array_fit: float | None = declared(
        layout.ARRAY_FIT,
        None,
        about="The share of its power over the channels that its arrivals explain.",
        needs="positions",
    )
    ambiguous_bearings_deg: list[float] | None = declared(
        default=None, needs="positions", about=AMBIGUOUS
    )
    confidence: float | None = declared(
        layout.TONE_CONFIDENCE,
        None,
        about="With auto: the chance that it is a line of its own, not noise or a piece of one.",
    )
    velocity_mps: float | None = declared(default=None, needs="carrier", about=_VELOCITY)


@restorable
@dataclass(slots=True)
class Order:
    """A row of the table behind the count: `score` is `penalty` − `log_likelihood`."""

    order: int = declared()
    log_likelihood: float = declared(layout.LOG_LIKELIHOOD)
    increment: float = declared()
    penalty: float = declared(layout.PENALTY)
    score: float = declared(layout.SCORE)
    frequencies: list[float] = declared()
    refused: str | None = declared(
        default=None,
        about="Why auto refused the order after the count: noise, floor or dynamic_range.",
    )
    probability: float | None = declared(
        layout.PROBABILITY, None, about="With auto: the chance that it is the true count."
    )


@restorable
@dataclass(frozen=True, slots=True)
class Advisory:
    """A warning about a frame: a fixed `code`, and a `message` that says what to do."""

    code: str = declared()
    message: str = declared()
    start: float | None = declared(
        default=None, needs="a place", about="Where, if it says: seconds from the first sample."
    )
    stop: float | None = declared(default=None, needs="a place", about="`start`, for an instant.")
    channels: tuple[int, ...] | None = declared(
        default=None, needs="channels", about="Those that it names, from 0."
    )
    frequency: float | None = declared(default=None, needs="a peak", about="Of a frame's peak.")
    range_m: float | None = declared(default=None, needs="an echo", about="Of a cube's peak.")
    velocity_mps: float | None = declared(default=None, needs="an echo", about="The same.")


@restorable
@dataclass(slots=True)
class Track:
    """A line that is being followed, as it stands in one frame."""

    id: int = declared(tracked.ID, about="Never used for another line of the stream.")
    frequency: float = declared(tracked.FREQUENCY, about="At the middle of the frame.")
    frequency_std: float = declared(tracked.FREQUENCY_STD)
    rate: float = declared(tracked.RATE, about="The change of frequency in a second.")
    snr_db: float = declared(tracked.SNR_DB, about="As a tone's, averaged over recent frames.")
    first_frame: int = declared(tracked.FIRST_FRAME, about="The frame that confirmed it.")
    seen: bool = declared(tracked.SEEN, about="False while it coasts.")
    family: int = declared(tracked.FAMILY, 0, about="Shared by the tracks of one source.")
    harmonic: int = declared(tracked.HARMONIC, 1, about="As a tone's.")
    bearing_deg: float | None = _of_track("bearing_deg")
    bearing_std_deg: float | None = _of_track("bearing_std_deg")
    absolute_frequency: float | None = declared(default=None, needs="center_frequency")
    elevation_deg: float | None = _of_track("elevation_deg")
    elevation_std_deg: float | None = _of_track("elevation_std_deg")
    ambiguous_bearings_deg: list[float] | None = declared(
        default=None, needs="positions", about=AMBIGUOUS
    )
    velocity_mps: float | None = declared(default=None, needs="carrier", about=_VELOCITY)


@restorable
@dataclass(slots=True)
class Estimate:
    """How many tones a frame holds, what they are, and why.

    A result that a stream sent with less than full detail has the defaults for what was left out.
    """

    count: int = declared(layout.COUNT, about="The number of tones: the order of lowest score.")
    tones: list[Tone] = declared(None, list, "tones", "By rising frequency.")
    orders: list[Order] = declared(None, list, "full", "Why this count.", before="warnings")
    criterion: str = declared(None, "", "tones", "How the count was chosen.")
    noise_variance: float = declared(layout.NOISE_VARIANCE, 0.0, "tones", "E|noise|².")
    offset: float | complex = declared(None, 0.0, "tones", "The fitted DC; [i, q] for IQ.")
    comparison: dict[str, int] = declared(None, dict, "tones", "The counts for `compare`.")
    warnings: list[Advisory] = declared(None, list)
    family_count: int = declared(layout.FAMILY_COUNT, 0, "tones", "The number of sources.")
    tracks: list[Track] | None = declared(
        default=None, needs="track", about="Only with track: the living ones, by rising id."
    )
    channel_noise_variances: list[float] | None = declared(
        None, None, "tones", "Of a joint count; 0 for a channel that is left out.", needs="channels"
    )
    confidence: float | None = declared(
        layout.CONFIDENCE, None, about="With auto: the chance that exactly the true tones count."
    )
    smoothed_count: int | None = declared(
        default=None, needs="smooth", about="Only with smooth: the count of the latest frames."
    )
    utc: str | None = declared(
        default=None, needs="start_time", about="Only with start_time: when the frame starts."
    )

    def to_dict(self, detail: Detail = "full") -> dict[str, Any]:
        """The result as JSON values. An IQ offset becomes `[i, q]`."""
        check_detail(detail)
        return to_values(self, detail)  # type: ignore[no-any-return]

    @classmethod
    def from_dict(cls, result: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Keys that a later version adds are passed over."""
        if "count" not in result:
            raise KeyError("count")
        return parser(cls)(result)  # type: ignore[no-any-return, arg-type]
