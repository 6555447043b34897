"""A simulated continuous-wave Doppler radar, whose targets come and go."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from tonecount.internal.files import Channels, Framing, Samples, choose_mixer
from tonecount_cli._sources.pacing import paced
from tonecount_cli._sources.source import Source

SAMPLE_RATE = 20480.0
DWELL = 1024  # samples; the scene changes only between dwells

_DOPPLERS = (-0.3, -0.16, 0.06, 0.18, 0.32)  # a target may lie near each, in cycles a sample
_NOISE = 0.02  # root mean square
_LEAKAGE = 0.03 - 0.02j  # from the transmitter, at 0 Hz


@dataclass
class Target:
    frequency: float
    """In cycles a sample."""
    amplitude: float
    phase: float
    acceleration: float
    """The change of frequency from one dwell to the next."""


def dwells(seed: int) -> Iterator[tuple[Samples, list[float]]]:
    """Each dwell's samples, and the frequencies of the targets in it."""
    random = np.random.default_rng(seed)
    targets: dict[int, Target] = {}
    changes = [0, int(random.integers(20, 80)), 0, 0, int(random.integers(20, 80))]
    time = np.arange(DWELL)
    while True:
        for slot, middle in enumerate(_DOPPLERS):
            if changes[slot] == 0:
                changes[slot] = int(random.integers(40, 160))
                if targets.pop(slot, None) is None:
                    targets[slot] = Target(
                        middle + random.uniform(-0.02, 0.02),
                        _NOISE * 10 ** (random.uniform(-6, 16) / 20),
                        random.uniform(0, 2 * np.pi),
                        random.uniform(-1e-4, 1e-4),
                    )
            changes[slot] -= 1
        samples = _LEAKAGE + random.normal(0, _NOISE / 2**0.5, 2 * DWELL).view(np.complex128)
        frequencies = sorted(target.frequency for target in targets.values())
        for target in targets.values():
            step = 2 * np.pi * target.frequency
            samples += target.amplitude * np.exp(1j * (target.phase + step * time))
            target.phase = (target.phase + step * DWELL) % (2 * np.pi)
            target.frequency += target.acceleration
        yield samples.astype(np.complex64).astype(np.complex128), frequencies


def open_source(args: argparse.Namespace, rate: float | None, resources: ExitStack) -> Source:
    rate = rate or SAMPLE_RATE
    mixer = choose_mixer(Channels.numbered(1, True), args)
    blocks = (mixer(samples[:, np.newaxis]) for samples, _ in dwells(args.seed or 0))
    return Source(
        "simulated Doppler radar",
        Framing.from_flags(args, rate, DWELL),
        args.center_frequency,
        "cf32_le",
        paced(blocks, rate * (args.speed or 1.0)),
        channel_names=mixer.rows,
    )
