"""What the fitted waves leave: how far it widens their spread, and whether it is too much."""

import math

from tonecount_kernels.bearings.aims import aim_of, along
from tonecount_kernels.bearings.sensors import whiten
from tonecount_kernels.bearings.state import CALIBRATED, TOLERANCE, Aperture
from tonecount_kernels.compiler import kernel
from tonecount_kernels.numerics.hermitian import inner
from tonecount_kernels.numerics.scalars import power_of, unit

# Standard deviations of a misfit, beyond what noise leaves.
_LIKELY, _PLAINLY = 1.5, 4.0
_RARE_NOISE, _RARE_ERRORS = 3.5, 2.75  # the normal deviates that a sound array is allowed
_UNEXPLAINED = 0.05  # of the energy: errors of gain alone, of 2 dB, leave about this
_CURVED = 0.85  # of a lone wave's misfit: a curved front that explains so much is the cause
_TAILS = 16.0  # ÷ ν³: three deviations then cover 95% of Student's t with ν degrees of freedom


@kernel
def freedom_of(aperture: Aperture, count: int) -> float:
    """The complex values that so many waves leave."""
    return float(max(aperture.sensors.rank - (1 + 0.5 * aperture.angles) * count, 0.5))


@kernel
def exceeds_noise(aperture: Aperture, count: int) -> bool:
    freedom = freedom_of(aperture, count)
    return bool(aperture.rss > freedom + _PLAINLY * math.sqrt(freedom) + 1)


@kernel
def phase_errors(aperture: Aperture) -> float:
    """The variance of noise, over this noise's, that turns phases as a good array's errors do."""
    return float(2 * CALIBRATED**2 * aperture.signal)


@kernel
def is_curved(aperture: Aperture) -> bool:
    """Whether a lone wave misfits because its source is near. Two plane waves would mimic that.

    A front at a distance r lags by the square of a channel's distance from the ray, over 2r, and
    is stronger by its distance along the ray, over r.
    """
    channels, places = aperture.sensors.count, aperture.places[aperture.shape]
    aim, bend, strength = aim_of(aperture.aims[1, 0]), aperture.spare, aperture.strengths[0]
    for channel in range(channels):
        place = places[:, channel]
        lead = aperture.wavenumber * along(place, aim)
        aside = aperture.wavenumber**2 * along(place, aim_of(place)) - lead * lead
        # At a negative wavenumber, `lead` has turned its sign and `aside` has not.
        change = complex(2 * lead, -aside) * math.copysign(1.0, aperture.wavenumber)
        bend[channel] = aperture.responses[channel] * unit(lead) * change
    whiten(aperture.sensors, bend)
    shadow = power_of(inner(aperture.waves[0], bend, channels)) / (
        aperture.gram[0, 0].real + 1e-290
    )
    norm = (inner(bend, bend, channels).real - shadow) * power_of(strength)
    pull = (strength.conjugate() * inner(bend, aperture.residual, channels)).real
    return bool(pull > 0 and norm > 0 and pull * pull > _CURVED * aperture.rss * norm)


@kernel
def _turning(aperture: Aperture, count: int) -> tuple[float, float]:
    """The variance of what is left, and its real degrees of freedom.

    Only errors of phase move a lone wave, so for that it is of the phases alone.
    """
    if count > 1:
        return aperture.rss / freedom_of(aperture, count), 2 * freedom_of(aperture, count)
    left, freedom = 0.0, float(aperture.sensors.rank - 1 - aperture.angles)
    for channel in range(aperture.sensors.count):
        model = aperture.strengths[0] * aperture.waves[0, channel]
        turned = aperture.residual[channel] * model.conjugate()
        left += turned.imag**2 / (power_of(model) + 1e-290)
    return 2 * left / max(freedom, 1.0), freedom


@kernel
def noise_scale(aperture: Aperture, count: int) -> float:
    """The variance that the directions' spread follows from: 1, unless the fit leaves more."""
    variance, freedom = _turning(aperture, count)
    if freedom < 1:  # so few channels cannot show their errors
        return max(variance, 1 + phase_errors(aperture))
    deviation = math.sqrt(2 / freedom)
    if variance < 1 + _LIKELY * deviation:
        return 1.0
    # A few values may be small by chance, but hardly for errors far beyond the tolerance.
    chance = max(variance - 1 - _PLAINLY * deviation, 0.0) * _TAILS / freedom**3
    return float(variance + min(chance, TOLERANCE**2 * aperture.signal))


@kernel
def _quantile(freedom: float, deviate: float) -> float:
    """Of χ² over its degrees of freedom, after Wilson and Hilferty."""
    ninth = 2 / (9 * freedom)
    return float((1 - ninth + deviate * math.sqrt(ninth)) ** 3)


@kernel
def is_poor_fit(aperture: Aperture, count: int) -> bool:
    """Wrong places show in the phases. Gains may be further off before they matter."""
    left = freedom_of(aperture, count)
    if aperture.rss > left * _quantile(2 * left, _RARE_NOISE) + _UNEXPLAINED * aperture.energy:
        return True
    variance, freedom = _turning(aperture, count)
    freedom = max(freedom, 1.0)
    errors = phase_errors(aperture) * _quantile(freedom, _RARE_ERRORS)
    return variance > _quantile(freedom, _RARE_NOISE) + errors
