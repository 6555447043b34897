"""Whether two channels of sound are I and Q."""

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
# Digits that may belong to the frequency after them, unlike a date, a time or a serial number.
_DIGITS_BEFORE = re.compile(r"(?<!\d)(?!(?<=\d[-:.])\d\d\D)(0|[1-9]\d{0,4})(\D)$")
# How many digits can follow a decimal mark, or a mark of thousands, before each prefix.
_FRACTION_DIGITS = {"": (1, 2, 3), "k": (1, 2, 3), "M": range(7), "G": range(10)}
_KIWI_NAME = re.compile(r"\d{8}T\d{6}Z_(\d{1,12})_")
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


def _named_center(name: str, notes: list[str]) -> float | None:
    if match := _KIWI_NAME.match(name):
        return float(match[1])
    # A name with several frequencies may give the rate or the bandwidth first.
    if len(named := list(_FREQUENCY.finditer(name))) != 1:
        return None
    number, prefix = named[0][1], named[0][2].upper().replace("K", "k")
    before = _DIGITS_BEFORE.search(name, 0, named[0].start())
    if before and "." not in number and len(number) in _FRACTION_DIGITS[prefix]:
        whole, mark = before.groups()
        if not (mark == "p" or (mark == "," and len(number) != 3)):
            notes.append(
                f"{before[0] + named[0][0]!r} in the name may be one number or two, so no centre "
                "frequency is taken from it (--center-frequency)"
            )
            return None
        number = f"{whole}.{number}"
    return round(float(number) * PREFIXES[prefix], 6)


def sound_channels(
    count: int, auxi: bytes, name: str = "", notes: list[str] | None = None, *, is_iq: bool = False
) -> tuple[Channels, Stated | None]:
    """The channels and the centre frequency of a sound with this `auxi` chunk and file name.

    `is_iq` says that something else marks it as IQ.
    """
    channels = Channels.numbered(count, False)
    if count != 2:
        return channels, None
    is_iq = bool(is_iq or auxi or _IQ_NAME.search(name)) and not _AUDIO_NAME.search(name)
    channels = replace(channels, names=["left", "right"], default="iq" if is_iq else "average")
    if not is_iq:
        return channels, None
    stated = _auxi_center(auxi)
    if not stated and (named := _named_center(name, [] if notes is None else notes)) is not None:
        return channels, Stated(named, "the file's name")
    return channels, None if stated is None else Stated(stated, "the auxi chunk")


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
