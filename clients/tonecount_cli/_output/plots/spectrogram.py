"""A file's spectrogram, from a bounded share of its frames."""

from typing import Any

import numpy as np

from tonecount.internal.displays import Display
from tonecount.internal.files import Selection, frames_of
from tonecount_cli._output.plots import picture

_COLUMNS, _ROWS = 600, 400  # at most
_MOST_SAMPLES = 2**15  # that are read for a column, unless one frame has more
_MARGIN, _LEAST_BINS = 0.25, 24  # around the lines: a share of their span, and bins
_DEPTH_DB = 45  # of the shades, above the floor


def band_around(display: Display, lines: Any) -> tuple[float, float]:
    """The search band if there is one, or else what lies around these frequencies."""
    low, high = display.band or display.span
    if len(lines) and not display.band:
        margin = max(_MARGIN * np.ptp(lines), _LEAST_BINS * display.sample_rate / display.length)
        low, high = lines.min() - margin, lines.max() + margin
    return max(low, display.span[0]), min(high, display.span[1])


def _power(selection: Selection, display: Display, starts: Any) -> Any:
    """The mean Hann-windowed power of these frames and their channels, by rising frequency."""
    length = selection.framing.frame_length
    frames = np.nan_to_num([frames_of(selection.read(at, at + length), length) for at in starts])
    rows = display.frames(frames.reshape(len(starts), -1, length)).reshape(-1, display.length)
    with np.errstate(all="ignore"):
        offsets = 0 if display.shift else rows.mean(axis=1, keepdims=True)
        spectra = np.fft.fft((rows - offsets) * np.hanning(display.length))
        return np.fft.fftshift((abs(spectra) ** 2).mean(axis=0))


def draw_spectrogram(
    axes: Any,
    selection: Selection,
    display: Display,
    starts: Any,
    times: Any,
    band: tuple[float, float],
) -> None:
    """Of the frames that start at these samples, and have their middles at these times."""
    framing, width = selection.framing, display.sample_rate / display.length
    interval = framing.hop / (framing.sample_rate or 1.0)
    frequencies = display.shift + width * (np.arange(display.length) - display.length // 2)
    shown = np.flatnonzero((frequencies > band[0] - width) & (frequencies < band[1] + width))
    rows = np.arange(0, len(shown), -(-len(shown) // _ROWS))
    if axes.get_yscale() == "log":
        edges = np.geomspace(*band, _ROWS, endpoint=False)
        rows = np.unique(np.searchsorted(frequencies[shown], edges, "right") - 1)

    # A column holds a whole number of frames, and one in a gap stays blank.
    spacing = max(interval, np.median(np.diff(times)) if len(times) > 1 else 0)
    spacing *= np.ceil((np.ptp(times) + spacing) / spacing / _COLUMNS)
    columns = np.floor((times - times[0] + interval / 2) / spacing).astype(int)
    power = np.full((columns[-1] + 1, len(rows)), np.nan)
    most = max(1, _MOST_SAMPLES // framing.frame_length)
    for column in np.unique(columns):
        own = starts[columns == column]
        spectrum = _power(selection, display, own[:: -(-len(own) // most)].tolist())
        power[column] = np.maximum.reduceat(spectrum[shown], rows)

    level = 10 * np.log10(np.maximum(power, np.finfo(float).tiny))
    level -= np.nanmedian(level)
    first = times[0] - interval / 2
    image = axes.pcolormesh(
        first + spacing * np.arange(len(level) + 1),
        frequencies[shown[0]] + width * (np.append(rows, len(shown)) - 0.5),
        level.T,
        cmap=picture.shades("Greys"),
        vmin=0,
        vmax=np.clip(np.nanmax(level), 6, _DEPTH_DB),
        rasterized=True,
    )
    axes.figure.colorbar(image, ax=axes, label="dB over the median", pad=0.01)
    axes.set(xlim=(first, times[-1] + interval / 2), ylim=band)
