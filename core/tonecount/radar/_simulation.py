"""Cubes from a scene that is known, for trials with no hardware."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount._results.doppler import LIGHT_SPEED
from tonecount.radar._config import Config, as_config

DEMO_CONFIG = Config(
    sample_rate=4e6,
    slope=50e12,
    start_frequency=77e9,
    chirp_period=60e-6,
    transmitters=2,
    loops=64,
    receivers=4,
    samples=128,
    is_complex=True,
    frame_period=0.1,
)


class Reflector(NamedTuple):
    """A point, as it is at the middle of the cube's time. `snr_db` is as a `Point`'s."""

    range_m: float
    velocity_mps: float = 0.0
    bearing_deg: float = 0.0
    snr_db: float = 25.0
    phase: float | None = None  # in radians; random by default
    elevation_deg: float = 0.0


def simulate(
    config: Config | Mapping[str, Any],
    reflectors: Iterable[Reflector | tuple[Any, ...]],
    *,
    seed: int | np.random.Generator | None = None,
    noise: bool = True,
    high_pass: float | None = None,
    adc_delay: float = 0.0,
) -> NDArray[Any]:
    """A cube of the config's shape, in white noise of variance 1. It is IQ unless the config says.

    Each sample's phase comes from the length of the echo's path to that antenna at that instant.
    `high_pass` is the corner, in Hz, of a receiver's two first-order filters, which the levels do
    not allow for. They start at rest `adc_delay` seconds before each chirp's samples, and ring.
    """
    config, random = as_config(config), np.random.default_rng(seed)
    loops, channels, samples = config.shape
    if high_pass is not None and not 0 < high_pass < config.sample_rate / 2:
        raise InputError("high_pass must lie between 0 and half the sample rate", "high_pass")
    if not 0 <= adc_delay <= config.chirp_period:
        raise InputError("adc_delay must be from 0 to chirp_period, in seconds", "adc_delay")
    early = round(adc_delay * config.sample_rate)
    fast = np.arange(-early, samples) / config.sample_rate
    starts = np.arange(loops * config.transmitters).reshape(loops, -1, 1, 1) * config.chirp_period
    time = starts + fast - starts.mean() - fast[early:].mean()
    turning = 4 * np.pi * (config.start_frequency + config.slope * fast) / LIGHT_SPEED
    # A virtual channel is an antenna halfway between its transmitter and its receiver.
    places = (config._places() - config._places().mean(axis=0)) * config.wavelength / 2
    places = places.reshape(config.transmitters, -1, 1, 3)
    cube = np.zeros((loops, config.transmitters, places.shape[1], len(fast)), complex)
    for each in reflectors:
        distance, velocity, bearing, snr_db, phase, elevation = Reflector(*each)
        phase = random.uniform(0, 2 * np.pi) if phase is None else phase
        heading, rise = math.radians(bearing), math.radians(elevation)
        ground = math.cos(rise)
        direction = ground * math.sin(heading), ground * math.cos(heading), math.sin(rise)
        along = places @ direction
        aside = np.maximum(np.sum(places**2, axis=-1) - along**2, 0)
        ahead = distance + velocity * (time if velocity else time[:1]) - along
        path = np.copysign(np.sqrt(ahead**2 + aside), ahead)
        amplitude = math.sqrt(10 ** (snr_db / 10) / (loops * samples))
        cube += amplitude * np.exp(1j * (phase + turning * (path + config.range_bias)))
    if high_pass is not None:
        from scipy import signal  # which is slow to import

        section = signal.butter(1, high_pass, "highpass", fs=config.sample_rate, output="sos")
        cube = signal.sosfilt(np.vstack([section, section]), cube)
    whole = cube[..., early:].reshape(loops, channels, samples) * config._gains()[:, np.newaxis]
    if config.is_complex is False:
        return np.asarray(2 * whole.real + noise * random.standard_normal(whole.shape))
    hiss = random.standard_normal((loops, channels, 2 * samples)).view(complex)
    return np.asarray(whole + noise * math.sqrt(0.5) * hiss)


def _moving(x: float, y: float, vx: float, vy: float, snr_db: float) -> Reflector:
    distance = math.hypot(x, y)
    return Reflector(distance, (x * vx + y * vy) / distance, math.degrees(math.atan2(x, y)), snr_db)


def _demo_scene(time: float) -> list[Reflector]:
    """Leakage, two posts, a cart that goes round, and a walker who paces with swinging limbs."""
    scene = [Reflector(0.06, snr_db=55), Reflector(8.5, 0, -25, 35), Reflector(10.0, 0, 10, 30)]
    sine, cosine = math.sin(0.8 * time), math.cos(0.8 * time)
    scene.append(_moving(2.5 + 1.5 * cosine, 6.5 + 1.5 * sine, -1.2 * sine, 1.2 * cosine, 28))
    y, speed = 4 - 2 * math.sin(0.5 * time), -math.cos(0.5 * time)
    swing = 0.3 * speed * math.sin(6 * time + 1)
    for ahead, faster, snr_db in (0, 0, 32), (0.18, swing, 22), (-0.18, -swing, 21):
        scene.append(_moving(-1.5, y + ahead, 0, speed + faster, snr_db))
    return scene


def demo_cubes(count: int | None = None, *, seed: int | None = 0) -> Iterator[NDArray[Any]]:
    """Cubes for `DEMO_CONFIG`, without end by default: two posts, a cart and a walker."""
    random = np.random.default_rng(seed)
    for index in itertools.islice(itertools.count(), count):
        scene = _demo_scene(index * (DEMO_CONFIG.frame_period or 0))
        yield simulate(DEMO_CONFIG, scene, seed=random)
