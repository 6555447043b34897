"""The echoes of one ping, on a line of hydrophones."""

import math

import numpy as np

from tonecount.examples._example import Example, TrueLine
from tonecount.examples._sound import as_wav, recorded, times

_SAMPLE_RATE = 8000
_SECONDS = 1.0
_NOISE_RMS = 0.05
_PING_HZ = 3000.0
_PING_SECONDS = 0.4
_WAVE_SPEED = 1500.0
_HYDROPHONES = 8
_PITCH = 0.2  # metres: under half a wavelength, so that no bearing is ambiguous


def _echo(
    source: str, *, range_m: float, velocity_mps: float, bearing_deg: float, amplitude: float
) -> TrueLine:
    """Of a ping that was sent at the first sample."""
    doppler = (_WAVE_SPEED - velocity_mps) / (_WAVE_SPEED + velocity_mps)
    start = 2 * range_m / _WAVE_SPEED
    stop = start + _PING_SECONDS / doppler
    return TrueLine(
        source, _PING_HZ * doppler, amplitude, start, stop, 1, bearing_deg, velocity_mps
    )


_TRUTH = (
    _echo("launch", range_m=375, velocity_mps=6.0, bearing_deg=40.0, amplitude=0.02),
    _echo("wreck", range_m=120, velocity_mps=0.0, bearing_deg=-25.0, amplitude=0.08),
    _echo("submarine", range_m=240, velocity_mps=-4.0, bearing_deg=10.0, amplitude=0.04),
)


def make() -> Example:
    positions = [round(index * _PITCH, 3) for index in range(_HYDROPHONES)]
    slowness = np.array(positions)[:, np.newaxis] / _WAVE_SPEED
    heard = [
        (
            echo,
            times(_SECONDS, _SAMPLE_RATE)
            + slowness * math.sin(math.radians(echo.bearing_deg or 0)),
        )
        for echo in _TRUTH
    ]
    samples = recorded(heard, _NOISE_RMS)
    table = "\n".join(["x (m)", *map(str, positions), ""])
    return Example(
        "sonar",
        "three echoes of a 3 kHz ping, on a line of 8 hydrophones",
        samples,
        {
            "sample_rate": _SAMPLE_RATE,
            "positions": positions,
            "wave_speed": _WAVE_SPEED,
            "carrier": _PING_HZ,
        },
        _TRUTH,
        {"sonar.wav": as_wav(samples, _SAMPLE_RATE), "sonar-positions.csv": table.encode()},
    )
