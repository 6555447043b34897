"""Whether two channels of sound are I and Q. The page's `sources/stereo.js` has the same rule."""

import re
from dataclasses import replace

import numpy as np

from tonecount._units import PREFIXES
from tonecount.files._channels import ChannelFlags, Channels, Samples
from tonecount.files._recording import Stated

AUXI_BYTES = 2**14
"""Enough of an `auxi` chunk to hold its centre frequency."""
JUDGED_SAMPLES = 2048
"""Enough for `looks_like_iq`."""
IQ_NOTE = "the two channels look like I and Q, but nothing says so: if they are, give --iq"

_AUDIO_NAME = re.compile(r"Hz_AF(?![a-z])", re.I)
_IQ_NAME = re.compile(r"(?<![a-z])IQ(?![a-z])|^baseband_\d|Hz_RF(?![a-z])|^SDRuno_.*Hz", re.I)
_FREQUENCY = re.compile(r"(?<![\d.])(\d{1,12}(?:\.\d+)?)([kMG]?)Hz", re.I)
_XML_CENTER = re.compile(rb'RadioCenterFreq="(\d{1,12}(?:\.\d+)?)"')

_WINDOW = 128
_FEWEST_WINDOWS = 4
_PROMINENCE = 10.0  # over the median bin
_QUADRATURE = 0.9  # 1 for a perfect receiver; equal channels reach this within 26° of quadrature


def _auxi_center(auxi: bytes) -> float | None:
    text = auxi.replace(b"\0", b"")
    if text.lstrip(b"\xff\xfe").startswith(b"<"):  # SDR Console's XML, in UTF-16
        return float(match[1]) if (match := _XML_CENTER.search(text)) else None
    # SpectraVue's chunk, which other programs copy: two dates of 16 bytes, then the frequency.
    return int.from_bytes(auxi[32:36], "little") if len(auxi) >= 36 else None


def _center(auxi: bytes, name: str) -> Stated | None:
    stated = _auxi_center(auxi)
    # A name with several frequencies may give the rate or the bandwidth first.
    if not stated and len(named := _FREQUENCY.findall(name)) == 1:
        number, prefix = named[0]
        scale = PREFIXES[prefix.upper().replace("K", "k")]
        return Stated(round(float(number) * scale, 6), "the file's name")
    return None if stated is None else Stated(stated, "the auxi chunk")


def sound_channels(count: int, auxi: bytes, name: str = "") -> tuple[Channels, Stated | None]:
    """The channels and the centre frequency of a sound with this `auxi` chunk and file name."""
    channels = Channels.numbered(count, False)
    if count != 2:
        return channels, None
    is_iq = bool(auxi or _IQ_NAME.search(name)) and not _AUDIO_NAME.search(name)
    channels = replace(channels, names=["left", "right"], default="iq" if is_iq else "average")
    return channels, _center(auxi, name) if is_iq else None


def may_be_iq(channels: Channels, flags: ChannelFlags) -> bool:
    """Whether these are two real channels of which neither the input nor a flag says anything."""
    is_said = flags.channel is not None or flags.average or flags.iq or flags.swap_iq or flags.joint
    is_pair = len(channels.names) == 2 and not channels.is_complex
    return is_pair and channels.default != "iq" and not is_said


@np.errstate(all="ignore")
def looks_like_iq(block: Samples) -> bool:
    """Whether what stands out of the noise in two real channels is equal, and in quadrature."""
    count = len(block) // _WINDOW
    if count < _FEWEST_WINDOWS:
        return False
    windows = np.nan_to_num(block[: count * _WINDOW].T.reshape(2, count, _WINDOW))
    windows = (windows - windows.mean(axis=2, keepdims=True)) * np.hanning(_WINDOW)
    left, right = np.fft.rfft(windows)[..., 1:-1]
    power = (np.abs(left) ** 2 + np.abs(right) ** 2).sum(axis=0)
    quadrature = 2 * np.abs((left * right.conj()).imag.sum(axis=0))
    lines = power > _PROMINENCE * np.median(power)
    return bool(quadrature[lines].sum() > _QUADRATURE * power[lines].sum())
