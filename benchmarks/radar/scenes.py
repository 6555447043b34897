"""Scenes with a known count, for the radar's benchmark and its tests."""

from functools import partial
from pathlib import Path

import numpy as np

from tonecount.radar import Config, Reflector

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "radar"
BOARD = Config(
    sample_rate=2.5e6, slope=60e12, start_frequency=77.4201e9, chirp_period=92e-6, transmitters=2
)
CONFIG = BOARD.replace(transmitters=1, loops=64, receivers=4, samples=128)
EIGHT = CONFIG.replace(transmitters=2)
LARGE = EIGHT.replace(loops=128)


def load_recording(name):
    """`None` if it is absent. I and Q are int16 values that were stored as unsigned."""
    if not (DATA / name).is_file():
        return None
    stored = np.load(DATA / name).view(float)
    return stored.astype(np.uint16).view(np.int16).astype(float).view(complex)


def bins(config):
    """The metres and the m/s in a bin."""
    return config.range_resolution, config.wavelength / (2 * config.loops * config.loop_period)


def scattered(config, random, levels):
    """Anywhere but at the ends of the axes, and at least 3 bins apart."""
    ranges = config.samples / (2 if config.is_complex is False else 1)
    places = []
    while len(places) < len(levels):
        place = random.uniform([5, -0.47 * config.loops], [ranges - 6, 0.47 * config.loops])
        if all(np.hypot(*(place - other)) > 3 for other in places):
            places.append(place)
    return [
        Reflector(*(place * bins(config)), random.uniform(-50, 50), level)
        for place, level in zip(places, levels, strict=True)
    ]


def six(config, random, level):
    return scattered(config, random, [level] * 6)


def pair(config, random, gap, levels, degrees=None):
    """The second lies `gap` bins away, along an axis or in any direction."""
    first, second = scattered(config, random, levels)
    turn = random.choice([0, np.pi / 2, random.uniform(0, 2 * np.pi)])
    further, faster = gap * np.array([np.cos(turn), np.sin(turn)]) * bins(config)
    bearing = second.bearing_deg
    if degrees is not None:
        first = first._replace(bearing_deg=random.uniform(-35, 35 - degrees))
        bearing = first.bearing_deg + degrees
    return [
        first,
        Reflector(first.range_m + further, first.velocity_mps + faster, bearing, levels[1]),
    ]


def crossing(config, random, cells, level):
    speed = cells * config.range_resolution / (config.loops * config.loop_period)
    (target,) = scattered(config, random, [level])
    return [target._replace(velocity_mps=random.choice([-speed, speed]))]


KINDS = {
    **{f"six targets at {db} dB": (CONFIG, partial(six, level=db)) for db in (10, 11, 13, 15, 17)},
    "two half a bin apart, at 25 dB": (CONFIG, partial(pair, gap=0.5, levels=(25, 25))),
    "the same at one bearing": (CONFIG, partial(pair, gap=0.5, levels=(25, 25), degrees=0)),
    "55 and 15 dB, 4 bins apart": (CONFIG, partial(pair, gap=4, levels=(55, 15))),
    "two in one cell, 25° apart, 8 channels, 25 dB": (
        EIGHT,
        partial(pair, gap=0, levels=(25, 25), degrees=25),
    ),
    "one at 40 dB that crosses 2 range bins": (CONFIG, partial(crossing, cells=2, level=40)),
}
