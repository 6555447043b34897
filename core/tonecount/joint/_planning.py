"""From options and a kind of frame to the joint kernels' settings."""

import math
from dataclasses import replace

import numpy as np

from tonecount import _planning
from tonecount._errors import InputError, LimitError
from tonecount._results.doppler import LIGHT_SPEED
from tonecount.criteria import _Problem
from tonecount.joint._geometry import in_space
from tonecount.joint._options import JointOptions, stated_channels
from tonecount.limits import (
    MAX_CHANNELS,
    MAX_FRAME_LENGTH,
    MAX_JOINT_SAMPLES,
    MAX_NARROW_FRAME_LENGTH,
)
from tonecount_kernels import layout
from tonecount_kernels.layout import Channels, Floats, Geometry, Rule, Settings

_CHANNEL_NOISE = {
    "adaptive": layout.ADAPTIVE,
    "independent": layout.INDEPENDENT,
    "correlated": layout.CORRELATED,
}
_BY_PARAMETER = "aic", "bic", "mdl", "gic"  # their penalty is so much for each parameter
_SURELY_SAMPLES = 16  # a shorter frame with more channels than samples is taken to be transposed
_MOST_WAVELENGTHS = 1000  # across an array: the scan for a bearing grows with them
_TRANSPOSED = "if the channels are in columns, transpose the array"


def check_shape(options: JointOptions, channels: int, length: int) -> None:
    stated = stated_channels(options)
    for name, size in stated.items():
        if size != channels:
            hint = f": {_TRANSPOSED}" if size == length else ""
            raise InputError(f"{name} is for {size} channels, but there are {channels}{hint}", name)
    if channels == 0:
        raise InputError("samples holds no channel", "samples")
    if channels > MAX_CHANNELS:
        hint = f": {_TRANSPOSED}" if length <= MAX_CHANNELS else ""
        raise LimitError(
            f"{channels} channels are above the limit of {MAX_CHANNELS}{hint}", "samples"
        )
    if length < min(channels, _SURELY_SAMPLES) and not stated:
        raise InputError(
            f"these would be {channels} channels of {length} samples: {_TRANSPOSED}; "
            "if not, give channel_count",
            "samples",
        )
    _planning.check_frame_length(options, length)
    share = max(_planning.band_share(options), MAX_FRAME_LENGTH / MAX_NARROW_FRAME_LENGTH)
    if channels * length * share > MAX_JOINT_SAMPLES:
        most = int(MAX_JOINT_SAMPLES / share)
        raise LimitError(
            f"{channels} channels of {length} samples are above the limit of {most} "
            f"in all: cut them into frames of at most {most // channels}",
            "samples",
        )


def plan(
    options: JointOptions, channels: int, length: int, is_complex: bool, narrows: bool = True
) -> Settings:
    """Settle every default for such frames, or raise `InputError`."""
    check_shape(options, channels, length)
    delays = _delays(options, channels, length)
    is_needed = channels * length > MAX_JOINT_SAMPLES
    single = _planning.plan(options, length, is_complex, narrows, is_needed)
    length, is_complex = single.frame_length, single.is_complex
    rules, chances = zip(*_rules(options, single, channels), strict=True)
    columns = options.fit_offset + single.max_order * (1 if is_complex else 2)
    if options.channel_noise == "correlated" and length < channels + columns + 3 and channels > 1:
        raise InputError(
            f"too few samples: a covariance of {channels} channels beside {single.max_order} tones "
            f"needs {channels + columns + 3}, got {length}",
            "channel_noise",
        )
    gains = np.array(options.calibration or [[1.0, 0.0]] * channels) @ [1, 1j]
    array = Channels(
        count=channels,
        noise=_CHANNEL_NOISE[options.channel_noise],
        allows_covariance=options.noise_variance is None
        and length >= 1.25 * channels + columns + 4,
        rule_chances=chances,
        calibration=gains * gains.conj() if options.demodulate else gains,
        delays=delays,
        geometry=_geometry(options, delays),
    )
    return replace(single, rules=rules, channels=array)


def _delays(options: JointOptions, channels: int, length: int) -> Floats:
    """They are allowed for as phases, which holds while the channels hear the same stretch."""
    delays, duration = options.channel_delays or [0.0] * channels, length / options.sample_rate
    if (longest := max(map(abs, delays))) > duration:
        raise InputError(
            f"channel_delays reach {longest:g}, which is longer than a frame, {duration:.4g}: "
            "they are in seconds, or in samples if there is no sample_rate",
            "channel_delays",
        )
    return np.array(delays, float)


def _geometry(options: JointOptions, delays: Floats) -> Geometry | None:
    if options.positions is None:
        return None
    places, center = in_space(options.positions), options._tuned_to()
    speed = 0.0 if options.wavelength else options.wave_speed or LIGHT_SPEED
    highest = abs(center) + max(map(abs, options.frequencies or [options.sample_rate / 2]))
    shortest = options.wavelength or speed / max(highest, 1e-30)
    with np.errstate(over="ignore"):
        across = math.hypot(*np.ptp(places, axis=0)) / shortest
    if not across <= _MOST_WAVELENGTHS:
        raise LimitError(
            f"positions span {across:.3g} wavelengths, and the limit is {_MOST_WAVELENGTHS}: "
            "are they in metres?",
            "positions",
        )
    waves = options.wavelength or 0.0, speed, center
    return Geometry(places - places[0], delays, *waves)


def _rules(options: JointOptions, single: Settings, channels: int) -> list[tuple[Rule, float]]:
    """A penalty that stands for a chance of a false tone keeps that chance, not its size."""
    values = single.frame_length * (1 + single.is_complex)
    searched, known = options.frequencies is None, options.noise_variance is not None
    problem = _Problem(values, single.max_order, searched, known)
    more = 2 * (channels - 1)  # parameters of a tone
    crossings = searched * values * math.sqrt(math.pi / 12)
    names, rules = (options.criterion, *dict.fromkeys(options.compare or ())), []
    for name, alone in zip(names, single.rules, strict=True):
        params = (options.params if name == options.criterion else None) or {}
        rule, chance = alone, 0.0
        if name == "map":  # (ln n)/2 for each amplitude or phase, and three times that for ω
            rule = rule._replace(first=rule.first + more * math.log(values) / 2)
        elif name in _BY_PARAMETER:
            rule = rule._replace(first=rule.first * (1 + more / problem.tone_parameters))
        elif rule.kind == layout.RULE_RRT:
            chance = math.log(rule.first / single.max_order)
        elif name == "nadler" or (name == "pmep-c" and "kappa1" not in params):
            chance = min(math.log1p(crossings * math.sqrt(rule.first)) - rule.first, -1.0)
        rules.append((rule, chance * (channels > 1)))
    return rules


def work(settings: Settings, frames: int) -> float:
    """Seconds of one core that frames of steady tones stay under, planning included."""
    channels, length = settings.channels.count if settings.channels else 1, settings.frame_length
    covariance = channels**2 * (2e-9 * length + 2e-9 * channels * settings.max_order)
    searched = _planning.work(replace(settings, frequencies=None), frames)
    return 2e-3 + channels * searched / (1 if settings.source else 2) + frames * covariance
