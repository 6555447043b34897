"""A microphone in a plant room."""

from tonecount.examples._example import Example, TrueLine
from tonecount.examples._sound import as_wav, recorded, times

_SAMPLE_RATE = 2000
_SECONDS = 20.0
_NOISE_RMS = 0.05
_MAINS_HZ = 50.0
_MAINS_AMPLITUDES = {1: 0.2, 2: 0.05, 3: 0.1, 5: 0.06, 7: 0.04}  # by harmonic
_TRUTH = (
    *(
        TrueLine("mains", harmonic * _MAINS_HZ, amplitude, 0.0, _SECONDS, harmonic)
        for harmonic, amplitude in _MAINS_AMPLITUDES.items()
    ),
    TrueLine("pump", 437.0, 0.08, 8.0, 14.0),
    # Too faint for a short frame, so that a survey and a tracker have something to add.
    TrueLine("whine", 683.0, 0.008, 0.0, _SECONDS),
)


def make() -> Example:
    time = times(_SECONDS, _SAMPLE_RATE)
    samples = recorded([(line, time) for line in _TRUTH], _NOISE_RMS)
    return Example(
        "hum",
        "mains hum with four harmonics, a pump that runs for 6 s, and a faint whine",
        samples,
        {"sample_rate": _SAMPLE_RATE},
        _TRUTH,
        {"hum.wav": as_wav(samples, _SAMPLE_RATE)},
    )
