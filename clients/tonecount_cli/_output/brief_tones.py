"""The tones that few frames hold, such as pings, and when they sounded."""

from dataclasses import dataclass, field

from tonecount.internal.files import Framing
from tonecount_cli._output.longer_frames import frame_snr
from tonecount_cli._records import Record, absolute_center

_RARE = 0.1  # of the frames
_CERTAIN = 40.0  # an SNR over the frame that noise does not reach in any file
_KEPT_TIMES = 8
_REACH = 4  # bins: the frequency of a ping that a frame's edge cuts short is this far off at most


@dataclass
class BriefTone:
    frequency: float
    center_frequency: float | None
    snr: float
    """Over the clearest frame, which also gives the frequency and the bearing."""
    bearing: float | None = None
    frames: int = 0
    occasions: int = 0
    times: list[float] = field(default_factory=list)
    """When the first few occasions began: in seconds, or in samples if there is no rate."""
    last_frame: int = -2


class BriefTones:
    """Takes memory that grows only with the frame's length."""

    def __init__(self, framing: Framing, is_complex: bool) -> None:
        self._framing, self._is_complex = framing, is_complex
        self._bins: dict[tuple[float | None, int], BriefTone] = {}

    def _nearest(self, tone: Record, center: float | None, snr: float) -> BriefTone:
        width, frequency = self._framing.bin_width, tone["frequency"]
        index, reach = round(frequency / width), max(width, 3 * tone["frequency_std"])
        for step in sorted(range(-_REACH, _REACH + 1), key=abs):
            found = self._bins.get((center, index + step))
            if found and (not step or abs(found.frequency - frequency) < reach):
                return found
        return self._bins.setdefault((center, index), BriefTone(frequency, center, snr))

    def add(self, record: Record) -> None:
        length, rate = self._framing.frame_length, self._framing.sample_rate or 1.0
        for tone in record.get("tones", ()):
            snr = frame_snr(tone["snr_db"], length, self._is_complex)
            entry = self._nearest(tone, absolute_center(record), snr)
            if snr >= entry.snr:
                entry.frequency, entry.snr = tone["frequency"], snr
                entry.bearing = tone.get("bearing_deg")
            if record["frame"] > entry.last_frame + 1:
                entry.occasions += 1
                if len(entry.times) < _KEPT_TIMES:
                    time = record.get("time", record["first_sample"] / rate)
                    entry.times.append(time + (tone.get("start") or 0.0))
            entry.frames += record["frame"] != entry.last_frame
            entry.last_frame = record["frame"]

    def clearest(self, frames: int) -> list[BriefTone]:
        """The clearest first, out of a file with this many frames."""
        rare = [each for each in self._bins.values() if each.frames <= _RARE * frames]
        return sorted((each for each in rare if each.snr > _CERTAIN), key=lambda each: -each.snr)
