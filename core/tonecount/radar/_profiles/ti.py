"""The commands of a TI `.cfg`, and the chirps that they make."""

import math
import re

from tonecount._errors import InputError
from tonecount.radar._profiles import boards
from tonecount.radar._profiles.fields import Commands, Fields

# The TI commands that are read, and how many of their numbers.
_COMMANDS = {
    "dfeDataOutputMode": 1,
    "channelCfg": 2,
    "adcCfg": 2,
    "adcbufCfg": 4,
    "profileCfg": 11,
    "chirpCfg": 8,
    "frameCfg": 5,
    "bpmCfg": 2,
    "ddmPhaseShiftAntOrder": 0,
    "lvdsStreamCfg": 3,
    "compRangeBiasAndRxChanPhase": 1,
    "antGeometry0": 1,
    "antGeometry1": 1,
    "antPhaseRot": 1,
}
_MODES = {2: "continuous chirping", 3: "an advanced frame of subframes"}
_BITS = {0: 12, 1: 14, 2: 16}
_REAL, _WITH_IMAGE = 0, 2  # formats of adcCfg. Between them is plain IQ
_CHIRPS = 512  # that a device can store
_PHASE_SHIFTER = 6  # its place in profileCfg
_PASSBAND = 0.8  # as TI's visualizer takes it


def commands_of(text: str) -> Commands:
    commands: Commands = {}
    for number, line in enumerate(text.splitlines(), 1):
        name, *words = re.split("[%#]", line)[0].split() or [""]
        if name == "flushCfg":
            commands.clear()
        if name not in _COMMANDS:
            continue
        try:
            values = [float(int(word, 16)) if word[:2] == "0x" else float(word) for word in words]
        except (ValueError, OverflowError):
            values = [math.nan]
        if not all(map(math.isfinite, values)):
            raise InputError(f"line {number}: {name} holds something that is no number")
        if name == "channelCfg" and "chirpComnCfg" in text:
            raise InputError("the xWRL devices' chirpComnCfg is not supported")
        if len(values) < _COMMANDS[name]:
            raise InputError(
                f"line {number}: {name} needs {_COMMANDS[name]} numbers, got {len(values)}"
            )
        commands.setdefault(name, []).append(values)
    return commands


def _turns(commands: Commands) -> tuple[list[int], int, list[float]]:
    """The transmitters in their order, how often a loop goes through them, and their profile."""
    first, last = map(int, commands["frameCfg"][-1][:2])
    if not 0 <= first <= last < _CHIRPS:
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
    if "ddmPhaseShiftAntOrder" in commands and any(mask.bit_count() > 1 for mask in turns):
        raise InputError("ddmPhaseShiftAntOrder: Doppler-division multiplexing is not supported")
    is_coded = any(each[1] for each in commands.get("bpmCfg", ()))
    if is_coded or (len(turns) > 1 and any(mask.bit_count() > 1 for mask in turns)):
        raise InputError("transmitters that send at once, as with bpmCfg, are not supported")
    if profile[_PHASE_SHIFTER] and len(turns) > 1:
        raise InputError("txPhaseShifter: transmitters with phases of their own are not supported")
    return turns, len(masks) // len(turns), profile


def _sample_fields(commands: Commands) -> Fields:
    """What the samples are, and how the board sends them."""
    bits, kind = map(int, commands.get("adcCfg", [[2, 1]])[-1][:2])
    if bits not in _BITS or not _REAL <= kind <= _WITH_IMAGE:
        raise InputError(f"adcCfg {bits} {kind}: only 12 to 16 bits, real or IQ, are supported")
    # The first SDKs have no subframe in front.
    _, swap, is_apart = commands.get("adcbufCfg", [[0, 0, 1, 1]])[-1][-4:-1]
    header, content, software = commands.get("lvdsStreamCfg", [[0, 1, 0]])[-1][-3:]
    fields: Fields = {
        "is_complex": kind != _REAL,
        "passband": _PASSBAND / (2 if kind == _WITH_IMAGE else 1),
        "q_first": kind != _REAL and swap == 1,
        "interleaved": not is_apart,
    }
    if _BITS[bits] < max(_BITS.values()):
        fields["sample_bits"] = _BITS[bits]
    if software or content > 1 or (header and content):
        fields["lvds_extras"] = True
    return fields


def fields_of(commands: Commands, board: str | None, has_positions: bool) -> Fields:
    if (mode := int(commands.get("dfeDataOutputMode", [[1]])[-1][0])) != 1:
        raise InputError(
            f"dfeDataOutputMode {mode}, {_MODES.get(mode, 'an unknown mode')}, is not supported"
        )
    for name in "profileCfg", "channelCfg", "chirpCfg", "frameCfg":
        if name not in commands:
            raise InputError(f"it has no {name} line, so it is no whole TI .cfg, nor JSON")
    turns, repeats, profile = _turns(commands)
    _, start_ghz, idle_us, adc_start_us, ramp_end_us, _, _, slope, _, samples, rate = profile[:11]
    if slope <= 0 or rate <= 0 or start_ghz <= 0 or samples <= 0:
        raise InputError("profileCfg: its frequency, slope, samples and rate must be above 0")
    frame, channels = commands["frameCfg"][-1], commands["channelCfg"][-1]
    if channels[0] < 1:
        raise InputError("channelCfg switches no receiver on")
    if len(frame) == 8:  # the AWR294x's SDK puts the number of samples before the period
        frame = frame[:4] + frame[5:]
    fields = {
        "sample_rate": rate * 1e3,
        "slope": slope * 1e12,
        "start_frequency": start_ghz * 1e9 + slope * adc_start_us * 1e6,
        "chirp_period": (idle_us + ramp_end_us) / 1e6,
        "transmitters": len(turns),
        "loops": frame[2] * repeats,
        "receivers": int(channels[0]).bit_count(),
        "samples": samples,
        "frame_period": frame[4] / 1e3,
    }
    middle = fields["start_frequency"] + slope * 1e9 * (samples - 1) / 2 / rate
    antennas = boards.antennas(commands, turns, board, middle)
    if antennas.get("positions", ()) is None and not has_positions:
        raise InputError(
            f"this board's antennas are not known: give --board, from {', '.join(boards.BOARDS)}, "
            "or give positions",
            "board",
        )
    return fields | _sample_fields(commands) | antennas
