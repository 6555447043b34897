"""The antennas of TI's boards, and what a profile says of their places and gains."""

import re
from typing import NamedTuple

import numpy as np

from tonecount._errors import InputError
from tonecount._results.doppler import LIGHT_SPEED
from tonecount.radar._profiles.fields import SHOWN_CHARACTERS, Commands, Fields

_RECEIVERS = 4  # of a device, whichever are switched on
_PITCH_AT_60_GHZ, _TOP_OF_60_GHZ = 2.5e-3, 65e9  # TI states no pitch for its boards at 77 GHz
_SAME_FACTOR = 0.01  # a profile's factors are rounded


class _Board(NamedTuple):
    """Places are in pitches, as `antenna_geometry.c` in TI's SDK has them: towards −x, and down."""

    transmitters: tuple[tuple[int, int], ...]
    receivers: tuple[tuple[int, int], ...] = ((0, 0), (1, 0), (2, 0), (3, 0))
    signs: tuple[int, ...] = (1, 1, 1, 1)  # of receivers that are fed from the other side
    pitch: float | None = None


_TWO, _THREE = _Board(((0, 0), (4, 0))), _Board(((0, 0), (2, -1), (4, 0)))
BOARDS = {
    "xwr1443boost": _THREE,
    "xwr1642boost": _TWO,
    "xwr1843boost": _THREE,
    "xwr1843aop": _Board(((0, 0), (0, 1), (0, 2)), ((3, 0), (2, 0), (1, 0), (0, 0))),
    "iwr6843isk": _THREE,
    "iwr6843aop": _Board(
        ((0, 0), (2, 2), (0, 2)), ((1, 1), (1, 0), (0, 1), (0, 0)), (1, -1, 1, -1)
    ),
    "iwr6843ods": _Board(
        ((0, 0), (2, 0), (2, 2)), ((0, 0), (0, 1), (1, 1), (1, 0)), (1, -1, -1, 1), 2.426e-3
    ),
}
_PLANAR = "iwr6843aop", "iwr6843ods"
_AT_60_GHZ = "iwr6843"  # how those boards' names start
_UNKNOWN = "unknown"
_PLATFORMS = {
    r"(64|68).*AOP": "iwr6843aop",
    r"(64|68).*ODS": "iwr6843ods",
    r"18.*AOP": "xwr1843aop",
    r".*(AOP|ODS)": _UNKNOWN,
    r"(14|18|64|68)": "three transmitters",
}


def known(board: object) -> str:
    """The name as `BOARDS` has it. The automotive and the industrial parts share their boards."""
    plain = re.sub(r"[-_ ]|isk(?=[-_ ]?ods)", "", str(board).lower())
    for name in BOARDS:
        if plain[:1] in ("a", "i", "x") and plain[1:] == name[1:]:
            return name
    shown = str(board)[:SHOWN_CHARACTERS]
    raise InputError(f"board {shown!r} is not one of {', '.join(BOARDS)}", "board")


def in_comments(text: str) -> str | None:
    """What TI's visualizer wrote of the board."""
    for pattern, name in _PLATFORMS.items():
        if re.search(rf"Platform:\s*[a-z]*{pattern}", text, re.IGNORECASE):
            return name
    return None


def _factors(numbers: list[float]) -> list[complex]:
    return [complex(*pair) for pair in zip(numbers[1::2], numbers[2::2], strict=False)]


def _shown_by_signs(factors: list[complex]) -> str | None:
    """The planar board whose reversed receivers these factors turn back."""
    if not factors or len(factors) % _RECEIVERS or not all(factors):
        return None
    rows = np.reshape(factors, (-1, _RECEIVERS))
    rows = rows / rows[:, :1]
    for name in _PLANAR:
        if np.allclose(rows, BOARDS[name].signs, 0, _SAME_FACTOR):
            return name
    fits = [abs(rows @ board.signs).sum() for board in (_TWO, *map(BOARDS.__getitem__, _PLANAR))]
    return _UNKNOWN if max(fits[1:]) > 2 * fits[0] else None


def _picked(values: list[complex] | list[float], slots: list[int], name: str) -> list[complex]:
    if max(slots) >= len(values):
        raise InputError(f"{name} holds {len(values)} channels, and needs {max(slots) + 1}")
    return [values[slot] for slot in slots]


def _calibration(factors: list[complex], own: list[int], in_turn: list[int]) -> list[complex]:
    """Factors are listed by antenna. But a list that ends in ones may go by the chirps' order."""
    used = max(in_turn) // _RECEIVERS * _RECEIVERS + _RECEIVERS
    is_in_turn = all(factor == 1 for factor in factors[used:]) and max(own) >= used
    return _picked(factors, in_turn if is_in_turn else own, "compRangeBiasAndRxChanPhase")


def antennas(commands: Commands, turns: list[int], board: str | None, middle: float) -> Fields:
    """`positions`, or `None` if they are unknown; `channel_gains`; and `range_bias`.

    `turns` are the transmitters' masks, and `middle` is the frequency of a chirp's middle.
    """
    receiving, sending = map(int, commands["channelCfg"][-1][:2])
    receivers = [bit for bit in range(receiving.bit_length()) if receiving >> bit & 1]
    senders = [(mask & -mask).bit_length() - 1 for mask in turns]
    own, in_turn = (
        [sender * _RECEIVERS + receiver for sender in order for receiver in receivers]
        for order in (senders, range(len(turns)))
    )
    comp = commands.get("compRangeBiasAndRxChanPhase", [[0.0]])[-1]
    factors = _factors(comp)
    is_low = middle < _TOP_OF_60_GHZ
    if board not in BOARDS:
        shown = _shown_by_signs(factors)
        board = (shown if is_low or not shown else _UNKNOWN) or board
    elif is_low != board.startswith(_AT_60_GHZ):
        raise InputError(f"the board {board} cannot chirp at {middle / 1e9:.0f} GHz", "board")
    layout = BOARDS.get(board or "", _THREE if board or sending & 4 else _TWO)
    if "antPhaseRot" in commands:
        signs = _picked(commands["antPhaseRot"][-1], own, "antPhaseRot")
    else:  # factors that are not all 1 hold the signs already
        is_plain = all(factor == 1 for factor in factors)
        signs = [layout.signs[slot % _RECEIVERS] if is_plain else 1 for slot in own]
    turned = np.multiply(signs, _calibration(factors, own, in_turn) if factors else 1)
    if not turned.all():
        raise InputError("a factor of compRangeBiasAndRxChanPhase or antPhaseRot is 0")
    fields: Fields = {"range_bias": comp[0]} if comp[0] else {}
    if (turned != 1).any():
        fields["channel_gains"] = [[gain.real, gain.imag] for gain in (1 / turned).tolist()]
    stated = [name for name in ("antGeometry0", "antGeometry1") if name in commands]
    is_larger = len(turns) > 1 and max(senders) >= len(layout.transmitters)
    is_larger |= max(receivers) >= _RECEIVERS
    if stated:
        steps = np.zeros((len(own), 2))
        for name in stated:
            steps[:, int(name[-1])] = np.real(_picked(commands[name][-1], own, name))
    elif board == _UNKNOWN or is_larger:
        return fields | {"positions": None}
    else:
        sent = [layout.transmitters[sender] if len(turns) > 1 else (0, 0) for sender in senders]
        steps = -np.array([np.add(at, layout.receivers[each]) for at in sent for each in receivers])
    half_wave = LIGHT_SPEED / middle / 2
    pitch = layout.pitch or (_PITCH_AT_60_GHZ if is_low else half_wave)
    across, up = (steps * pitch + 0.0).T.tolist()
    if np.ptp(up):
        return fields | {"positions": [[x, 0.0, z] for x, z in zip(across, up, strict=True)]}
    is_usual = pitch == half_wave and (np.diff(steps[:, 0]) == -1).all()
    return fields if is_usual else fields | {"positions": across}
