"""mmWave Studio's Lua scripts, as the commands of a TI `.cfg`.

A script is read, never run: its constants, their arithmetic, and the calls that set the radar up.
Whatever only running it could decide is refused.
"""

import ast
import math
import operator
import re
from collections.abc import Callable
from typing import Any

from tonecount._errors import InputError
from tonecount.radar._profiles.fields import SHOWN_CHARACTERS, Commands
from tonecount.radar._profiles.studio import order_of

_NO_CODE = re.compile(
    r"""(?:--)?\[(=*)\[.*?(?:\]\1\]|\Z)|--[^\n]*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'""",
    re.DOTALL,
)
_STATEMENT = re.compile(
    r"\bar1\.(?P<call>\w+)\s*\((?P<arguments>(?:[^()]|\([^()]*\))*)\)"
    r"|\b(?P<name>[A-Za-z_]\w*)[ \t]*=(?!=)(?=(?P<value>[^\n,;{}]{0,200}))"
)
_END_OF_VALUE = re.compile(r"\b(?:end|else|elseif|local)\b")
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
}
# The arguments that are read, by their places in Studio's calls.
_CALLS = {
    "ChanNAdcConfig": range(10),
    "DataPathConfig": (1,),
    "LVDSLaneConfig": range(1, 5),
    "ProfileConfig": (0, 1, 2, 3, 4, 8, 9, 10, 11, 13, 14),
    "ChirpConfig": range(10),
    "FrameConfig": (0, 1, 3, 4),
}
_NAMED_BY = {"ProfileConfig": 1, "ChirpConfig": 2}  # the first arguments, that tell calls apart
_REFUSED = re.compile(r"Advance|AdvChirp|BPM|Bpm|PerChirpPhase|ContStr|_mult$")
_USUAL_CHANNELS = (1, 1, 1, 1, 1, 1, 1, 2, 1, 0)  # what Studio starts with: all, 16 bits, IQ
_LOW_BYTE, _LOW_WORD = 0xFF, 0xFFFF  # other settings are packed above these

_Constants = dict[str, float]  # NaN for one that has no single value


def _evaluated(node: Any, constants: _Constants) -> float:
    if isinstance(node, ast.Constant):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Name | ast.Attribute):  # a table's field goes by its own name
        return constants[node.id if isinstance(node, ast.Name) else node.attr]
    operands = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
    return _OPERATORS[type(node.op)](*(_evaluated(each, constants) for each in operands))


def _value(text: str, constants: _Constants) -> float:
    plain = re.sub(r"(?<![\w.])0+(?=\d)", "", " ".join(text.split())).replace("^", "**")
    try:
        return _evaluated(ast.parse(plain, mode="eval").body, constants)
    except (SyntaxError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError):
        return math.nan
    except (RecursionError, MemoryError):  # as the parser reports a very deep expression
        return math.nan


def _arguments(call: str, text: str, constants: _Constants) -> tuple[float, ...]:
    words, places = text.split(","), _CALLS[call]
    if len(words) <= places[-1]:
        raise InputError(f"ar1.{call} needs {places[-1] + 1} arguments, got {len(words)}")
    values = tuple(_value(words[place], constants) for place in places)
    for place, value in zip(places, values, strict=True):
        if not math.isfinite(value):
            shown = words[place].strip()[:SHOWN_CHARACTERS]
            raise InputError(
                f"ar1.{call}: {shown!r} has no single value that can be read without running the "
                "script: write the number there"
            )
    return values


def _calls(text: str) -> dict[str, list[tuple[float, ...]]]:
    constants: _Constants = {}
    calls: dict[str, list[tuple[float, ...]]] = {name: [] for name in _CALLS}
    for match in _STATEMENT.finditer(_NO_CODE.sub(" ", text)):
        if name := match["name"]:
            value = _value(_END_OF_VALUE.split(match["value"])[0], constants)
            constants[name] = value if constants.get(name, value) == value else math.nan
        elif _REFUSED.search(call := match["call"]):
            raise InputError(f"ar1.{call[:SHOWN_CHARACTERS]} sets a mode that is not supported")
        elif call in calls:
            values = _arguments(call, match["arguments"], constants)
            calls[call] += [values] * (values not in calls[call])
    return calls


def _mask(switches: tuple[float, ...]) -> int:
    return sum(bool(int(each) & _LOW_WORD) << bit for bit, each in enumerate(switches))


def commands_of(text: str) -> Commands:
    calls = _calls("\n".join(text.splitlines()))
    # Studio's own example sets the lanes by the device that it finds, and `--lanes` can say.
    lanes = {_mask(each).bit_count() for each in calls.pop("LVDSLaneConfig")}
    for call, found in calls.items():
        if len({each[: _NAMED_BY.get(call, 0)] for each in found}) < len(found):
            raise InputError(
                f"ar1.{call} is called with differing values: keep only the call that was run"
            )
        if not found and call in ("ProfileConfig", "ChirpConfig", "FrameConfig"):
            raise InputError(f"the script never calls ar1.{call}")
    channels = (calls["ChanNAdcConfig"] or [_USUAL_CHANNELS])[0]
    first, last, loops, period = calls["FrameConfig"][0]
    return {
        "channelCfg": [[_mask(channels[3:7]), _mask(channels[:3])]],
        "adcCfg": [[channels[7], int(channels[8]) & _LOW_WORD]],
        "adcbufCfg": order_of(int(channels[9]) & _LOW_WORD, min(lanes, default=None)),
        "lvdsStreamCfg": [
            [0, 0, int(packet) & _LOW_BYTE, 0] for (packet,) in calls["DataPathConfig"] or [(1,)]
        ],
        "profileCfg": [
            [*each[:5], 0, any(each[5:8]), each[8], 0, *each[9:]] for each in calls["ProfileConfig"]
        ],
        "chirpCfg": [[*each[:7], _mask(each[7:])] for each in calls["ChirpConfig"]],
        "frameCfg": [[first, last, loops, 0, period]],
    }
