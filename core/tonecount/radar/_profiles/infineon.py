"""The `config.json` of an Infineon recording."""

from tonecount._errors import InputError
from tonecount.radar._profiles.fields import SHOWN_CHARACTERS, Fields

# The BGT60TR13C's receivers in metres: 1 and 3 lie side by side, and 2 above 3.
_RECEIVERS = {1: (0.0, 0.0, 0.0), 2: (-2.5e-3, 0.0, 2.5e-3), 3: (-2.5e-3, 0.0, 0.0)}
_ADC_DELAY = 3.1e-6  # seconds that the sweep has run by the first sample


def fields_of(values: Fields, has_positions: bool) -> Fields:
    device = values["device_config"]
    shape = device.get("fmcw_single_shape") if isinstance(device, dict) else None
    if not isinstance(shape, dict):
        mode = next(iter(device), "nothing") if isinstance(device, dict) else "nothing"
        raise InputError(
            f"device_config holds {mode[:SHOWN_CHARACTERS]!r}: only fmcw_single_shape is supported"
        )
    return _read_shape(shape, has_positions)


def _read_shape(shape: Fields, has_positions: bool) -> Fields:
    def number(*names: str) -> float:
        value = next((shape[name] for name in names if name in shape), None)
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e30:
            raise InputError(f"fmcw_single_shape needs {names[0]}, as a number above 0")
        return value

    start = number("start_frequency_Hz", "lower_frequency_Hz")
    end = number("end_frequency_Hz", "upper_frequency_Hz")
    if end <= start:
        raise InputError("a chirp that falls in frequency is not supported")
    if shape.get("mimo_mode", "off") != "off":
        raise InputError("a mimo_mode other than 'off' is not supported")
    antennas = shape.get("rx_antennas")
    if not (isinstance(antennas, list) and antennas and {*map(type, antennas)} <= {int, float}):
        raise InputError("fmcw_single_shape needs rx_antennas, as a list of their numbers")
    if not has_positions and not set(antennas) <= set(_RECEIVERS):
        raise InputError("rx_antennas are not the BGT60TR13C's: give positions", "positions")
    rate, samples = number("sample_rate_Hz"), number("num_samples_per_chirp")
    has_period = "frame_repetition_time_s" in shape
    slope = (end - start) / (samples / rate + _ADC_DELAY)
    places = [_RECEIVERS[each] for each in sorted(antennas) if each in _RECEIVERS]
    return {
        "sample_rate": rate,
        "slope": slope,
        "start_frequency": start + slope * _ADC_DELAY,
        "chirp_period": number("chirp_repetition_time_s"),
        "positions": [list(place) if 2 in antennas else place[0] for place in places],
        "loops": number("num_chirps_per_frame"),
        "receivers": len(antennas),
        "samples": samples,
        "is_complex": False,
        "frame_period": number("frame_repetition_time_s") if has_period else None,
    }
