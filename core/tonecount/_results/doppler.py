"""Speeds from the two-way Doppler shift of a carrier."""

from typing import Any, NamedTuple

LIGHT_SPEED = 299_792_458.0


class Doppler(NamedTuple):
    carrier: float
    wave_speed: float
    still: float  # the frequency in the samples of an echo from something at rest
    is_signed: bool  # real samples that were mixed down by the carrier have lost the shift's sign

    def velocity(self, frequency: Any) -> Any:
        """In m/s, positive moving away. The echo of carrier f comes back at f·(c − v)/(c + v)."""
        shift = frequency - self.still
        if not self.is_signed:  # between its two readings
            return self.wave_speed * abs(shift) / (2 * self.carrier)
        # No echo has a frequency below 0, and a tone there must not divide by 0.
        return -self.wave_speed * shift / (self.carrier + abs(self.carrier + shift))
