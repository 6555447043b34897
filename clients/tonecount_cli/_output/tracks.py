"""The living tracks of a frame, for people."""

from collections import Counter
from collections.abc import Sequence

from rich.console import RenderableType
from rich.text import Text

from tonecount.internal.files import Framing
from tonecount.internal.text import counted, to_resolution
from tonecount_cli._output import tables
from tonecount_cli._records import Record

_LIVE_TRACKS = 16
_DIGITS = 10  # steps in a bin, of the frequencies that are shown


def _harmonic(track: Record, sizes: Counter[int]) -> str:
    is_related = sizes[track["family"]] > 1
    return f"{track['harmonic']} of family {track['family']}" if is_related else ""


def live_view(record: Record, framing: Framing, speed_unit: str) -> list[RenderableType]:
    living = record["tracks"]
    parts: list[RenderableType] = [Text(counted(len(living), "track"), "bold green")]
    strongest = sorted(living, key=lambda track: -track["snr_db"])[:_LIVE_TRACKS]
    if shown := sorted(strongest, key=lambda track: track["id"]):
        parts.append(_living_table(shown, record["frame"], framing, speed_unit))
    if more := len(living) - len(shown):
        parts.append(f"... and {counted(more, 'weaker track')}")
    return parts


def _living_table(
    tracks: Sequence[Record], frame: int, framing: Framing, speed_unit: str
) -> RenderableType:
    step, rate = framing.bin_width / _DIGITS, framing.sample_rate
    sizes, interval = Counter(track["family"] for track in tracks), framing.hop / (rate or 1)
    ages = [(frame - track["first_frame"]) * interval for track in tracks]
    absolute = [track["absolute_frequency"] for track in tracks if "absolute_frequency" in track]
    columns = {
        "id": [str(track["id"]) for track in tracks],
        f"frequency ({tables.frequency_unit(framing)})": [
            to_resolution(track["frequency"], step) for track in tracks
        ],
        "absolute (Hz)": [to_resolution(each, step) for each in absolute],
        **tables.speed_column(tracks, speed_unit),
        f"rate ({'Hz/s' if rate else '1/sample²'})": [f"{each['rate']:z.2g}" for each in tracks],
        **tables.direction_columns(tracks, spreads=False),
        "SNR (dB)": [f"{track['snr_db']:z.1f}" for track in tracks],
        f"age ({'s' if rate else 'samples'})": [to_resolution(age, interval * 3) for age in ages],
        "harmonic": [_harmonic(track, sizes) for track in tracks],
        "": ["" if track["seen"] else "coasting" for track in tracks],
    }
    return tables.of_columns(columns)
