"""The vendors' configuration files, read into the fields of a `Config`."""

import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tonecount._errors import InputError

LIGHT_SPEED = 299_792_458.0

Fields = dict[str, Any]
_LARGEST_FILE = 2**20  # bytes: more is a recording, given by mistake
_SHOWN_CHARACTERS = 40

# The TI commands that are read, and how many of their numbers.
_TI_COMMANDS = {
    "dfeDataOutputMode": 1,
    "channelCfg": 2,
    "adcCfg": 2,
    "adcbufCfg": 4,
    "profileCfg": 11,
    "chirpCfg": 8,
    "frameCfg": 5,
    "bpmCfg": 2,
}
_TI_MODES = {2: "continuous chirping", 3: "an advanced frame of subframes"}
_TI_CHIRPS = 512  # that a device can store
_TI_PASSBAND = 0.8  # as TI's visualizer takes it
# The transmitters of TI's boards, in half wavelengths towards −x. Their receivers lie at 0 to 3.
_TWO_TRANSMITTERS, _THREE_TRANSMITTERS = {1: 0, 2: 4}, {1: 0, 2: 2, 4: 4}
_TI_WITH_THREE = re.compile(r"Platform:\s*\w*?(14|18|64|68)", re.IGNORECASE)
_TI_PLANAR = re.compile(r"Platform:.*(AOP|ODS)", re.IGNORECASE)

# The BGT60TR13C's receivers in metres across: 1 and 3 lie side by side, and 2 in line with 3.
_INFINEON_RECEIVERS = {1: 0.0, 2: -2.5e-3, 3: -2.5e-3}


def read_profile(path: str | os.PathLike[str], changes: Mapping[str, Any]) -> Fields:
    file = Path(path)
    try:
        if file.is_dir():
            found = sorted([*file.glob("config.json"), *file.glob("*/config.json")])
            if len(found) != 1:
                raise InputError(f"the folder holds {len(found)} files named config.json, not one")
            file = found[0]
        text = _read_text(file)
        if not text.strip():
            raise InputError("the file is empty")
        is_json = file.suffix.lower() == ".json" and "profileCfg" not in text
        read = _read_json if is_json or text.lstrip().startswith(("{", "[")) else _read_ti
        return read(text, changes.get("positions") is not None) | dict(changes)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror or error}", "config") from None
    except InputError as error:
        raise InputError(f"{file}: {error}", error.field or "config") from None


def _read_text(file: Path) -> str:
    with open(file, "rb") as stream:
        data = stream.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise InputError("it is too large for a radar's configuration")
    is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16" if is_wide else "utf-8-sig", "replace")


def _ti_commands(text: str) -> dict[str, list[list[float]]]:
    commands: dict[str, list[list[float]]] = {}
    for number, line in enumerate(text.splitlines(), 1):
        name, *words = re.split("[%#]", line)[0].split() or [""]
        if name == "flushCfg":
            commands.clear()
        if name not in _TI_COMMANDS:
            continue
        try:
            values = [float(int(word, 16)) if word[:2] == "0x" else float(word) for word in words]
        except (ValueError, OverflowError):
            values = [math.nan]
        if not all(map(math.isfinite, values)):
            raise InputError(f"line {number}: {name} holds something that is no number")
        if name == "channelCfg" and "chirpComnCfg" in text:
            raise InputError("the xWRL devices' chirpComnCfg is not supported")
        if len(values) < _TI_COMMANDS[name]:
            raise InputError(
                f"line {number}: {name} needs {_TI_COMMANDS[name]} numbers, got {len(values)}"
            )
        commands.setdefault(name, []).append(values)
    return commands


def _ti_turns(commands: dict[str, list[list[float]]]) -> tuple[list[int], int, list[float]]:
    """The transmitters in their order, how often a loop goes through them, and their profile."""
    first, last = map(int, commands["frameCfg"][-1][:2])
    if not 0 <= first <= last < _TI_CHIRPS:
        raise InputError(f"frameCfg: its chirps, {first} to {last}, are no range of chirps")
    masks, profiles = [], set()
    for index in range(first, last + 1):
        chirp = next((c for c in commands["chirpCfg"][::-1] if c[0] <= index <= c[1]), None)
        if chirp is None:
            raise InputError(f"frameCfg uses chirp {index}, which no chirpCfg defines")
        if any(chirp[3:7]):
            raise InputError("chirpCfg: chirps that vary in frequency or timing are not supported")
        masks.append(int(chirp[7]))
        profiles.add(chirp[2])
    if len(profiles) > 1:
        raise InputError("chirpCfg: a frame of several profiles is not supported")
    profile = next((each for each in commands["profileCfg"][::-1] if each[0] in profiles), None)
    if profile is None:
        raise InputError(f"chirpCfg uses profile {profiles.pop():g}, which no profileCfg defines")
    turns = list(dict.fromkeys(masks))
    if turns * (len(masks) // len(turns)) != masks:
        raise InputError("chirpCfg: transmitters that do not take even turns are not supported")
    enabled = int(commands["channelCfg"][-1][1])
    if any(mask <= 0 or mask & ~enabled for mask in turns):
        raise InputError("chirpCfg: a chirp uses no transmitter, or one that channelCfg leaves off")
    is_coded = any(each[1] for each in commands.get("bpmCfg", ()))
    if is_coded or (len(turns) > 1 and any(mask.bit_count() > 1 for mask in turns)):
        raise InputError("transmitters that send at once, as with bpmCfg, are not supported")
    return turns, len(masks) // len(turns), profile


def _ti_places(text: str, channels: list[float], turns: list[int]) -> list[int]:
    """The virtual channels, in half wavelengths towards −x."""
    receiving, sending = int(channels[0]), int(channels[1])
    has_three = sending & 4 or _TI_WITH_THREE.search(text)
    places = _THREE_TRANSMITTERS if has_three else _TWO_TRANSMITTERS
    if _TI_PLANAR.search(text) or (len(turns) > 1 and not set(turns) <= set(places)):
        raise InputError("this board's antennas are not a known line: give positions", "positions")
    receivers = [bit for bit in range(receiving.bit_length()) if receiving >> bit & 1]
    return [places.get(mask, 0) + receiver for mask in turns for receiver in receivers]


def _read_ti(text: str, has_positions: bool) -> Fields:
    commands = _ti_commands(text)
    if (mode := int(commands.get("dfeDataOutputMode", [[1]])[-1][0])) != 1:
        raise InputError(
            f"dfeDataOutputMode {mode}, {_TI_MODES.get(mode, 'an unknown mode')}, is not supported"
        )
    for name in "profileCfg", "channelCfg", "chirpCfg", "frameCfg":
        if name not in commands:
            raise InputError(f"it has no {name} line, so it is no whole TI .cfg, nor JSON")
    turns, repeats, profile = _ti_turns(commands)
    _, start_ghz, idle_us, adc_start_us, ramp_end_us, _, _, slope, _, samples, rate = profile[:11]
    if slope <= 0 or rate <= 0 or start_ghz <= 0 or samples <= 0:
        raise InputError("profileCfg: its frequency, slope, samples and rate must be above 0")
    frame, channels = commands["frameCfg"][-1], commands["channelCfg"][-1]
    if len(frame) == 8:  # the AWR294x's SDK puts the number of samples before the period
        frame = frame[:4] + frame[5:]
    adc_format = commands.get("adcCfg", [[2, 1]])[-1][1]
    # The first SDKs have no subframe in front.
    _, swap, is_apart = commands.get("adcbufCfg", [[0, 0, 1, 1]])[-1][-4:-1]
    fields = {
        "sample_rate": rate * 1e3,
        "slope": slope * 1e12,
        "start_frequency": start_ghz * 1e9 + slope * adc_start_us * 1e6,
        "chirp_period": (idle_us + ramp_end_us) / 1e6,
        "transmitters": len(turns),
        "loops": frame[2] * repeats,
        "receivers": int(channels[0]).bit_count(),
        "samples": samples,
        "is_complex": adc_format != 0,
        "frame_period": frame[4] / 1e3,
        "passband": _TI_PASSBAND / (2 if adc_format == 2 else 1),  # 2 keeps the image band
        "q_first": adc_format != 0 and swap == 1,
        "interleaved": not is_apart,
    }
    places = [] if has_positions else _ti_places(text, channels, turns)
    if places and places != list(range(places[0], places[0] + len(places))):
        middle = fields["start_frequency"] + slope * 1e9 * (samples - 1) / 2 / rate
        return fields | {"positions": [-place * LIGHT_SPEED / middle / 2 for place in places]}
    return fields


def _read_json(text: str, has_positions: bool) -> Fields:
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not isinstance(values, dict):
        raise InputError("its JSON must be an object")
    if "device_config" not in values:
        return values
    device = values["device_config"]
    shape = device.get("fmcw_single_shape") if isinstance(device, dict) else None
    if not isinstance(shape, dict):
        mode = next(iter(device), "nothing") if isinstance(device, dict) else "nothing"
        raise InputError(
            f"device_config holds {mode[:_SHOWN_CHARACTERS]!r}: only fmcw_single_shape is supported"
        )
    return _read_infineon(shape, has_positions)


def _read_infineon(shape: Fields, has_positions: bool) -> Fields:
    def number(*names: str) -> float:
        value = next((shape[name] for name in names if name in shape), None)
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e30:
            raise InputError(f"fmcw_single_shape needs {names[0]}, as a number above 0")
        return value

    start = number("start_frequency_Hz", "lower_frequency_Hz")
    end = number("end_frequency_Hz", "upper_frequency_Hz")
    if end <= start:
        raise InputError("a chirp that falls in frequency is not supported")
    if shape.get("mimo_mode", "off") != "off":
        raise InputError("a mimo_mode other than 'off' is not supported")
    antennas = shape.get("rx_antennas")
    if not (isinstance(antennas, list) and antennas and {*map(type, antennas)} <= {int, float}):
        raise InputError("fmcw_single_shape needs rx_antennas, as a list of their numbers")
    if not has_positions and not set(antennas) <= set(_INFINEON_RECEIVERS):
        raise InputError("rx_antennas are not the BGT60TR13C's: give positions", "positions")
    rate, samples = number("sample_rate_Hz"), number("num_samples_per_chirp")
    has_period = "frame_repetition_time_s" in shape
    return {
        "sample_rate": rate,
        "slope": (end - start) * rate / samples,
        "start_frequency": start,
        "chirp_period": number("chirp_repetition_time_s"),
        "positions": [_INFINEON_RECEIVERS.get(antenna) for antenna in sorted(antennas)],
        "loops": number("num_chirps_per_frame"),
        "receivers": len(antennas),
        "samples": samples,
        "is_complex": False,
        "frame_period": number("frame_repetition_time_s") if has_period else None,
    }
