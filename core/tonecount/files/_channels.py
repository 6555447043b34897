"""Making one signal from the channels of an input."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount._units import counted

Samples = NDArray[Any]
"""float64 or complex128."""


class ChannelFlags(Protocol):
    """What the user said about the channels."""

    channel: str | None
    average: bool
    iq: bool
    swap_iq: bool
    joint: bool


@dataclass(frozen=True)
class Channels:
    """What an input offers, and what to do with it when no flag says."""

    names: Sequence[str]
    is_complex: bool
    default: Literal["first", "average", "iq", "ask"] = "first"
    pairs: Sequence[tuple[int, int]] = ()
    """The channels that the input itself marks as I and Q."""
    first: int = 0
    """The one that `first` stands for."""
    empty: Sequence[str] = ()
    """The names of columns that are no channels, since they hold no numbers."""

    @classmethod
    def numbered(cls, count: int, is_complex: bool) -> "Channels":
        return cls([str(number + 1) for number in range(count)], is_complex)

    def listing(self) -> str:
        return ", ".join([*self.names[:8], "..."] if len(self.names) > 8 else self.names)


@dataclass(frozen=True)
class Mixer:
    """Turns blocks of the shape [samples, channels] into the signal to count."""

    chosen: Sequence[int]
    as_iq: bool
    swap: bool
    is_complex: bool
    note: str | None
    rows: Sequence[str] = ()
    """If the signal keeps the shape [samples, channels]: the names of those."""

    @property
    def keeps_apart(self) -> bool:
        return bool(self.rows)

    @property
    def averages(self) -> bool:
        return len(self.chosen) > 1 and not (self.as_iq or self.keeps_apart)

    def __call__(self, block: Samples) -> Samples:
        if self.as_iq and self.keeps_apart:
            signal = _complex(block[:, self.chosen[::2]], block[:, self.chosen[1::2]])
        elif self.as_iq:
            signal = _complex(block[:, self.chosen[0]], block[:, self.chosen[1]])
        elif self.keeps_apart:
            signal = block[:, self.chosen]
        elif self.averages:
            with np.errstate(all="ignore"):  # what is not finite is reported with its frame
                signal = block[:, self.chosen].mean(axis=1)
        else:
            signal = block[:, self.chosen[0]]
        return self.oriented(signal)

    def oriented(self, signal: Samples) -> Samples:
        return _complex(signal.imag, signal.real) if self.swap else signal


def _complex(in_phase: Samples, quadrature: Samples) -> Samples:
    return np.ascontiguousarray(np.stack([in_phase, quadrature], -1)).view(np.complex128)[..., 0]


def find_name(wanted: str, names: Sequence[str]) -> int | None:
    """The index that a name, or else a number from 1, stands for."""

    def plain(name: str) -> str:
        return "".join(name.split()).casefold()

    for spell in (str, plain, lambda name: plain(name.partition("(")[0])):
        matches = [index for index, name in enumerate(names) if spell(name) == spell(wanted)]
        if len(matches) == 1:
            return matches[0]
    number = wanted.strip()
    if number.isascii() and number.isdigit() and len(number) < 9 and 0 < int(number) <= len(names):
        return int(number) - 1
    return None


def _named(channels: Channels, wanted: str) -> list[int]:
    chosen = []
    for name in [wanted] if wanted in channels.names else wanted.split(","):
        index = find_name(name, channels.names)
        if index is None and not name.isdigit() and find_name(name, channels.empty) is not None:
            raise InputError(
                f"channel {name!r} holds no numbers: give --channel one of {channels.listing()}",
                "channel",
            )
        if index is None:
            raise InputError(
                f"there is no channel {name!r}: give --channel a number from 1 to "
                f"{len(channels.names)}, or a name ({channels.listing()})",
                "channel",
            )
        if index in chosen:
            raise InputError(f"--channel names {name!r} twice", "channel")
        chosen.append(index)
    return chosen


def _choose(channels: Channels, args: ChannelFlags, apart: bool) -> tuple[str, list[int]]:
    mode = "iq" if args.iq else "average" if args.average else None
    if args.channel is not None:
        chosen = _named(channels, args.channel)
        if len(chosen) > 1 and mode is None:
            if apart:
                return "apart", chosen
            raise InputError("--channel lists several: add --joint, --average or --iq", "channel")
        return mode or "first", chosen
    is_paired = channels.default == "iq" or (channels.default == "ask" and args.swap_iq)
    if mode is None and apart and len(channels.names) > 1 and not is_paired:
        return "apart", list(range(len(channels.names)))
    if mode is None and channels.default == "ask" and not is_paired:
        raise InputError(
            "the two unnamed columns may be I and Q, or two signals: give --iq, or --channel 1",
            "channel",
        )
    mode = mode or ("iq" if channels.default == "ask" else channels.default)
    if mode == "iq" and channels.pairs:
        return mode, list(channels.pairs[0])
    return mode, [channels.first] if mode == "first" else list(range(len(channels.names)))


def _joint_mixer(channels: Channels, args: ChannelFlags) -> Mixer:
    """Every chosen channel stays apart, or each pair of them as I and Q."""
    if args.average:
        raise InputError("--joint and --average contradict each other: give one", "average")
    as_iq, chosen = bool(args.iq), list(range(len(channels.names)))
    if args.channel is not None:
        chosen = _named(channels, args.channel)
    elif channels.default == "iq":
        as_iq, chosen = True, [index for pair in channels.pairs for index in pair] or chosen
    _check_iq(channels, args, as_iq)
    if as_iq and len(chosen) % 2:
        raise InputError(
            f"--iq pairs each channel with the next, and there are {len(chosen)}", "iq"
        )
    names = [channels.names[index] for index in chosen]
    rows = [*map("+".join, zip(names[::2], names[1::2], strict=True))] if as_iq else names
    noun = "IQ pair" if as_iq else "channel"
    note = f"a joint count of {counted(len(rows), noun)}: {Channels(rows, False).listing()}"
    return Mixer(chosen, as_iq, args.swap_iq, channels.is_complex or as_iq, note, rows)


def _check_iq(channels: Channels, args: ChannelFlags, as_iq: bool) -> None:
    if as_iq and channels.is_complex:
        raise InputError("the samples are IQ already: leave out --iq", "iq")
    if args.swap_iq and not (as_iq or channels.is_complex):
        raise InputError("--swap-iq needs IQ samples; --iq pairs two real channels", "swap_iq")


def choose_mixer(channels: Channels, args: ChannelFlags, *, apart: bool = False) -> Mixer:
    """Settle `--channel`, `--average`, `--iq`, `--swap-iq` and `--joint` for this input."""
    if args.joint:
        return _joint_mixer(channels, args)
    mode, chosen = _choose(channels, args, apart)
    _check_iq(channels, args, mode == "iq")
    if mode == "iq" and len(chosen) != 2:
        advice = "name them, as in --channel 1,2" if len(channels.names) > 1 else "leave it out"
        raise InputError(f"--iq pairs two channels, not {len(chosen)}: {advice}", "iq")
    is_complex = channels.is_complex or mode == "iq"
    names = [channels.names[index] for index in chosen]
    if mode == "apart":
        return Mixer(chosen, False, args.swap_iq, is_complex, None, names)

    if mode == "iq":
        in_phase, quadrature = names[::-1] if args.swap_iq else names
        note = f"I is channel {in_phase}, and Q is channel {quadrature}"
    elif len(chosen) > 1:
        note = f"the average of channels {', '.join(names)}"
    else:
        note = f"channel {names[0]} of {channels.listing()}"
    if mode != "iq" and args.channel is None and not args.average:
        others = [
            "--channel",
            "--joint",
            *["--average"] * (mode == "first"),
            *["--iq"] * (not is_complex),
        ]
        note += f" (see {', '.join(others)})"
    return Mixer(
        chosen, mode == "iq", args.swap_iq, is_complex, note if len(channels.names) > 1 else None
    )
