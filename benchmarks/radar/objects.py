"""People, vehicles and fans, as parts that move, with echoes from the length of every path."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tonecount import radar

LIGHT = 299_792_458
ROOM = radar.Config(
    **{"sample_rate": 2e6, "slope": 24e12, "start_frequency": 61e9, "chirp_period": 160e-6},
    **{"transmitters": 2, "loops": 32, "receivers": 4, "samples": 96, "frame_period": 0.1},
)
COARSE = ROOM.replace(
    **{"sample_rate": 1e5, "slope": 5e11, "start_frequency": 24e9, "chirp_period": 1e-3},
    **{"transmitters": 1, "loops": 64, "receivers": 3, "samples": 48},
)
SLOW = ROOM.replace(chirp_period=1.1e-3, transmitters=1, loops=16)  # walkers alias
ROAD = ROOM.replace(sample_rate=6e6, slope=9e12, start_frequency=77e9, chirp_period=70e-6)
# Metres ahead of the trunk and beside it, m/s of swing, and dB: trunk, head, arms and legs.
BODY = [
    *((0, 0, 0.1, 0), (0.1, 0, -0.1, -5)),
    *((-0.1, 0.25, 0.5, -9), (0.1, -0.25, -0.5, -11)),
    *((0.2, -0.1, 1, -8), (-0.15, 0.1, -1, -8)),
]
SETTLING = 8  # cubes that are not scored


class Thing(NamedTuple):
    """Places are complex, x + iy, and functions of the time."""

    centre: Callable
    parts: list[tuple[Callable, float]]  # with their dB
    reach: float = 0.6  # metres within which a track is on it


def post(place, level):
    return vehicle(place, 0, level)


def vehicle(start, motion, level, push=0):
    def centre(time):
        return start + motion * time + push * time**2 / 2

    return Thing(centre, [(centre, level)], 0.6 + 0.02 * abs(start))


def fan(place, speed, level):
    """A blade that passes at this speed in every cube, and gets nowhere."""
    outward = place / abs(place)

    def blade(time):
        return place + outward * speed * (time - time.mean())

    return Thing(lambda time: place, [(blade, level)])


def person(random, centre, level):
    """With the echo that goes to and fro twice."""
    pace, phase = random.uniform(5, 7), random.uniform(0, 2 * np.pi)

    def limb(ahead, aside, swing, time):
        motion = (centre(time + 0.05) - centre(time - 0.05)) / 0.1
        heading = np.exp(1j * np.angle(centre(0.1) - centre(0)))
        stride = swing * np.minimum(abs(motion), 1) * np.sin(pace * time + phase) / pace
        return centre(time) + heading * (ahead + 1j * aside + stride)

    parts = [(partial(limb, *part[:3]), level + part[3]) for part in BODY]
    return Thing(centre, [*parts, (lambda time: 2 * parts[0][0](time), level - 18)])


def walker(random, start, motion):
    return person(random, lambda time: start + motion * time, random.uniform(30, 42))


def cubes(config, things, count, random):
    """The channels are a line towards −x, and the transmitter stands at the origin."""
    loops, channels, samples = config.shape
    antennas = -np.arange(channels) * config.wavelength / 2
    turns = np.arange(loops)[:, None] * config.transmitters
    chirps = (turns + np.arange(channels) // config.receivers) * config.chirp_period
    hertz = config.start_frequency + config.slope * np.arange(samples) / config.sample_rate
    stack = random.standard_normal((count, loops, channels, 2 * samples)).view(complex) / 2**0.5
    for at, cube in enumerate(stack):
        time = at * config.frame_period + chirps - chirps.mean()
        for place, level in (part for thing in things for part in thing.parts):
            path = abs(place(time)) + abs(place(time) - antennas)
            amplitude = (10 ** (level / 10) / loops / samples) ** 0.5
            cube += amplitude * np.exp(2j * np.pi * path[..., None] * hertz / LIGHT)
    return stack


def share_followed(config, things, scenes):
    """The share of cubes whose tracks are these things, each with the id that it had at first."""
    right, ids = [], None
    for at in range(SETTLING, len(scenes)):
        tracks, found = scenes[at].tracks, []
        for thing in things:
            place = thing.centre(at * config.frame_period)
            gaps = {each.id: abs(complex(each.x_m, each.y_m) - place) for each in tracks}
            reach = thing.reach + config.range_resolution / 2
            found.append({name for name, gap in gaps.items() if gap < reach})
        if ids is None and all(len(each) == 1 for each in found):
            ids = [min(each) for each in found]
        is_kept = ids and all(name in each for name, each in zip(ids, found, strict=True))
        right.append(bool(is_kept) and len(tracks) == len(set(ids)) == len(things))
    return np.mean(right)


def _aimed(random, size, degrees, within):
    """Towards or from the radar; the angle is a bearing."""
    return size * 1j * np.exp(-1j * np.radians(degrees + random.uniform(-within, within)))


def apart(random):
    return [
        walker(
            random, _aimed(random, 1.8, -30, 8), _aimed(random, random.uniform(0.6, 1.1), -20, 25)
        ),
        walker(random, _aimed(random, 6, 30, 8), -_aimed(random, random.uniform(0.6, 1), 20, 25)),
    ]


def passing(random):
    """In opposite directions, with a metre between their ways."""
    return [
        walker(random, -0.5 + 2j, 1j * random.uniform(0.8, 1.1)),
        walker(random, 0.5 + 5.5j, -1j * random.uniform(0.8, 1.1)),
    ]


def abreast(random):
    motion = 1j * random.uniform(0.7, 1.1)
    return [walker(random, side + 2j, motion) for side in (-0.7, 0.7)]


def meeting(random):
    """At one place at once, and at one speed from the radar."""
    return [walker(random, side * 1.2 + 2.5j, -side * 0.8 + 0.7j) for side in (-1, 1)]


def turning(random):
    """Away, to a halt, and back."""
    start, way = _aimed(random, 2, 0, 30), _aimed(random, random.uniform(1, 1.4), 0, 30)
    return [person(random, lambda time: start + way * np.sin(time), random.uniform(30, 42))]


def across(random):
    return [walker(random, -1.8 + 1j * random.uniform(2.5, 4), random.uniform(0.9, 1.3))]


def among_posts(random):
    """One of them stands half a metre from the way."""
    places = 0.5 + 3.5j, -2 + 2.5j, 2.5 + 6j, -1.5 + 8j
    posts = [post(place, random.uniform(25, 50)) for place in places]
    return [walker(random, 2j, 1j * random.uniform(0.8, 1.1)), *posts]


def hurrying(random):
    return [
        walker(random, _aimed(random, 1.5, 0, 30), _aimed(random, random.uniform(1.3, 1.6), 0, 15))
    ]


def with_a_fan(random):
    blade = fan(_aimed(random, 4, 35, 5), random.choice([-1, 1]) * random.uniform(0.5, 3.5), 30)
    return [apart(random)[0], blade]


def traffic(random):
    """Two lanes. Most are beyond the profile's velocities, and one brakes."""
    return [
        vehicle(-2 + 10j, 1j * random.uniform(5, 20), random.uniform(18, 30)),
        vehicle(2 + 75j, -1j * random.uniform(12, 20), random.uniform(18, 30), push=3j),
    ]


# The config, the scene, and whether what stands still is removed.
KINDS = {
    "two walkers, 61 GHz": (ROOM, apart, True),
    "two walkers, 24 GHz": (COARSE, apart, True),
    "two who pass a metre apart": (ROOM, passing, True),
    "two abreast, 1.4 m apart": (ROOM, abreast, True),
    "one who halts and turns back": (ROOM, turning, True),
    "the same at 24 GHz": (COARSE, turning, True),
    "one who crosses the beam": (ROOM, across, True),
    "one among four posts": (ROOM, among_posts, False),
    "one beyond `max_velocity`": (SLOW, hurrying, True),
    "one and a fan": (ROOM, with_a_fan, True),
    "two cars, at up to three times `max_velocity`": (ROAD, traffic, True),
    "two who walk through each other": (ROOM, meeting, True),
}


def detected(kind, random, count=30):
    config, scene, remove_static = KINDS[kind]
    things, detector = scene(random), radar.Detector(config, remove_static=remove_static)
    return config, things, detector.detect_batch(cubes(config, things, count, random))
