"""mmWave Studio's JSON, as the commands of a TI `.cfg`."""

import math
from typing import Any

from tonecount._errors import InputError
from tonecount.radar._profiles.fields import SHOWN_CHARACTERS, Commands, Fields

_PROFILE = (
    *("profileId", "startFreqConst_GHz", "idleTimeConst_usec", "adcStartTimeConst_usec"),
    *("rampEndTime_usec", None, "txPhaseShifter", "freqSlopeConst_MHz_usec", None),
    *("numAdcSamples", "digOutSampleRate"),
)
_CHIRP = (
    *("chirpStartIdx", "chirpEndIdx", "profileId", "startFreqVar_MHz", "freqSlopeVar_KHz_usec"),
    *("idleTimeVar_usec", "adcStartTimeVar_usec", "txEnable"),
)
_FRAME = "chirpStartIdx", "chirpEndIdx", "numLoops", None, "framePeriodicity_msec"
_CODES = "rlBpmChirps", "rlRfPhaseShiftCfgs"  # which change the phase from chirp to chirp


def order_of(swaps: float, lanes: int | None) -> list[list[float]]:
    """An `adcbufCfg`. Studio interleaves the receivers on four lanes, and only there."""
    if lanes not in (None, 2, 4):
        raise InputError(f"a capture on {lanes} LVDS lanes is not supported, only on 2 or 4")
    return [[0, swaps, lanes != 4, 1]]


def _at(values: Any, *path: str) -> Any:
    for key in path:
        if not isinstance(values, dict) or key not in values:
            raise InputError(f"mmWave Studio's JSON lacks {key}")
        values = values[key]
    return values


def _items(values: Any) -> list[Any]:
    """A list of one item is often written as the item alone."""
    return values if isinstance(values, list) else [values]


def _number(values: Any, key: str) -> float:
    value = _at(values, key)
    try:
        is_hex = isinstance(value, str) and value.lower().startswith("0x")
        number = float(int(value, 16) if is_hex else value)
    except (ValueError, TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{key} is no number")
    return number


def _numbers(values: Any, *keys: str | None) -> list[float]:
    return [_number(values, key) if key else 0.0 for key in keys]


def _profile(values: Any) -> list[float]:
    return _numbers({"txPhaseShifter": 0} | values if isinstance(values, dict) else {}, *_PROFILE)


def _is_coded(values: Any) -> bool:
    """Whether any phase under here is other than 0."""
    if isinstance(values, list):
        return any(map(_is_coded, values))
    return isinstance(values, dict) and any(
        _number(values, key)
        if key == "constBpmVal" or key.endswith("PhaseShift")
        else _is_coded(value)
        for key, value in values.items()
    )


def commands_of(values: Fields) -> Commands:
    devices = _items(values["mmWaveDevices"])
    if len(devices) != 1:
        raise InputError(f"mmWaveDevices holds {len(devices)} devices: a cascade is not supported")
    radio = _at(devices[0], "rfConfig")
    channels = _numbers(_at(radio, "rlChanCfg_t"), "rxChannelEn", "txChannelEn")
    if (kind := str(radio.get("waveformType", "legacyFrameChirp"))) not in (
        "legacyFrameChirp",
        "singleFrameChirp",
    ):
        raise InputError(f"waveformType {kind[:SHOWN_CHARACTERS]!r} is not supported")
    for name in _CODES:
        if _is_coded(radio.get(name)):
            raise InputError(f"{name}: chirps that are coded in phase are not supported")
    swaps, lanes = 0.0, None
    if isinstance(capture := devices[0].get("rawDataCaptureConfig"), dict):
        if "rlDevDataFmtCfg_t" in capture:
            swaps = _number(capture["rlDevDataFmtCfg_t"], "iqSwapSel")
        if "rlDevLaneEnable_t" in capture:
            lanes = int(_number(capture["rlDevLaneEnable_t"], "laneEn")).bit_count()
    else:
        capture = {}
    commands = {
        "channelCfg": [channels],
        "adcCfg": [_numbers(_at(radio, "rlAdcOutCfg_t", "fmt"), "b2AdcBits", "b2AdcOutFmt")],
        "adcbufCfg": order_of(swaps, lanes),
        "profileCfg": [
            _profile(_at(each, "rlProfileCfg_t")) for each in _items(_at(radio, "rlProfiles"))
        ],
        "chirpCfg": [
            _numbers(_at(each, "rlChirpCfg_t"), *_CHIRP) for each in _items(_at(radio, "rlChirps"))
        ],
        "frameCfg": [_numbers(_at(radio, "rlFrameCfg_t"), *_FRAME)],
    }
    if "rlDevDataPathCfg_t" in capture:
        packet = _number(capture["rlDevDataPathCfg_t"], "transferFmtPkt0")
        commands["lvdsStreamCfg"] = [[0, 0, packet, 0]]
    return commands
