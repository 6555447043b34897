"""What the flags ask for each frame: a count of one signal or a joint one, and perhaps tracks."""

import argparse
from dataclasses import dataclass
from typing import Any, Self

import tonecount
from tonecount import Estimator, InputError, JointEstimator, JointOptions, Options, joint, tracks
from tonecount.internal.files import Framing
from tonecount.internal.inputs import OF_EACH_CHANNEL
from tonecount.tracks import TrackOptions
from tonecount_cli import _flags
from tonecount_cli._terminal import say

AnyEstimator = Estimator | JointEstimator

_JOINT_OPTIONS = [name for name in _flags.flagged(JointOptions) if name not in Options.model_fields]


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "arrays",
        "Coordinates take colons: --positions 0:0,0.5:0,0:0.5. A value may also be @FILE, with "
        "JSON or a row for each channel.",
    )
    group.add_argument(
        "--joint",
        action="store_true",
        help="One count over all the channels, or those of --channel. Several files of one "
        "channel each are one array.",
    )
    _flags.add_model_flags(group, JointOptions, _JOINT_OPTIONS)
    group = parser.add_argument_group("tracks")
    group.add_argument(
        "--track",
        action="store_true",
        help="Follow lines from frame to frame, those too weak for any one frame too.",
    )
    _flags.add_model_flags(group, TrackOptions)
    _flags.add_option_flags(parser).add_argument(
        "--speed-unit",
        choices=_flags.SPEED_UNITS,
        help="Of the speeds in tables, with --carrier. Default: m/s, as JSON and CSV always have.",
    )


@dataclass(frozen=True)
class Job:
    options: dict[str, Any]
    is_joint: bool
    tracking: TrackOptions | None
    speed_unit: str = "m/s"

    @classmethod
    def from_flags(cls, args: argparse.Namespace) -> Self:
        for switch, names in (("joint", _JOINT_OPTIONS), ("track", TrackOptions.model_fields)):
            for name in names:
                if getattr(args, name) is not None and not getattr(args, switch):
                    raise InputError(f"{_flags.flag_of(name)} needs --{switch}", name)
        if args.speed_unit and args.carrier is None:
            raise InputError("--speed-unit needs --carrier, the frequency that is sent", "carrier")
        options = _flags.given_options(args, JointOptions if args.joint else Options)
        own = _flags.given_values(args, TrackOptions)
        tracking = TrackOptions.parse(own) if args.track else None
        return cls(options, args.joint, tracking, args.speed_unit or cls.speed_unit)

    @property
    def needs_center(self) -> bool:
        """Whether wavelengths or speeds depend on it. Records get theirs in any case."""
        return "wave_speed" in self.options or "carrier" in self.options

    @property
    def has_bearings(self) -> bool:
        return "positions" in self.options

    def estimator(
        self, framing: Framing, is_complex: bool, channels: int, center: float | None
    ) -> AnyEstimator:
        """At this rate, and checked against these frames."""
        center = center if framing.sample_rate else None  # hertz cannot be added to cycles
        options = self.options | {"sample_rate": framing.sample_rate, "center_frequency": center}
        for name in (
            {"carrier", "wave_speed"} & options.keys() if framing.sample_rate is None else ()
        ):
            raise InputError(
                f"{_flags.flag_of(name)} needs frequencies in hertz: give --sample-rate"
            )
        if "channel_delays" in options and framing.sample_rate is None:
            raise InputError("--channel-delays are in seconds: give --sample-rate")
        if self.is_joint:
            self._check_channels(channels)
            options["channel_count"] = channels
        estimator = (JointEstimator if self.is_joint else Estimator)(**options)
        estimator.check(framing.frame_length, is_complex)
        return estimator

    def _check_channels(self, channels: int) -> None:
        for name in OF_EACH_CHANNEL:
            if (stated := len(self.options.get(name, range(channels)))) != channels:
                raise InputError(
                    f"{_flags.flag_of(name)} is for {stated} channels, but the input has "
                    f"{channels}: see --channel, --channel-count and --layout",
                    name,
                )

    def warm_up(self, channels: int) -> None:
        (joint if self.is_joint and channels > 1 else tonecount).warm_up(on_compile=say)
        if self.tracking:
            tracks.warm_up(on_compile=say, bearings=self.has_bearings and channels > 1)
