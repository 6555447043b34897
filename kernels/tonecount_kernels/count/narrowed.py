"""Counting a narrow band, and giving its results in the whole frame's terms."""

import math

from tonecount_kernels import layout
from tonecount_kernels.band.stages import narrow
from tonecount_kernels.compiler import nan_safe_kernel
from tonecount_kernels.count.intake import take_frame
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import TAU, power_of, wrapped


@nan_safe_kernel
def take_band(fit: Fit, stored: Array, encoding: int) -> int:
    """As `take_frame`. Rounding and clipping show only in the samples as they came."""
    band, frame, is_interleaved = fit.band, fit.frame, fit.frame.is_interleaved
    narrow(band, stored, encoding, is_interleaved)
    frame.is_interleaved = False
    status = take_frame(fit.plan, frame, band.taken, layout.FLOAT64)
    frame.is_interleaved = is_interleaved
    gain = band.noise_gain * band.first.parts / frame.parts * (not band.first.takes_power)
    for channel in range(frame.live if status == layout.STATUS_OK else 0):
        own = frame.channels[channel]
        heard = band.first.heard[own.source]
        own.precision = max(own.precision, heard.rounding * gain / own.scale**2)
        frame.is_clipped |= heard.is_clipped
    return status


@nan_safe_kernel
def _restore_tone(fit: Fit, tone: Array) -> None:
    """Its amplitude and phase are run back over the samples that only fed the filter."""
    band, plan, lead = fit.band, fit.plan, fit.band.lead
    drift, decay = tone[layout.DRIFT_RATE], tone[layout.DECAY_RATE]
    is_on = tone[layout.START] != tone[layout.START]
    stop = tone[layout.STOP]
    stop = stop if stop == stop else fit.frame.frame_length / plan.sample_rate
    frequency = tone[layout.FREQUENCY] - band.shift
    frequency -= 0.5 * drift * (stop + lead) if is_on and drift == drift else 0.0
    turn = -TAU * frequency * lead
    growth = math.exp(decay * lead) if is_on and decay == decay else 1.0
    tone[layout.PHASE] = wrapped(tone[layout.PHASE] + turn)
    tone[layout.AMPLITUDE] *= growth
    gain = band.noise_gain * (1 + band.is_complex) / fit.frame.parts * growth**2
    tone[layout.SNR_DB] += 10 * math.log10(gain)
    tone[layout.START] += lead
    tone[layout.STOP] += lead
    for channel in range(plan.channels * plan.is_joint):
        amplitude = layout.CHANNEL_AMPLITUDES + channel
        phase = amplitude + plan.channels
        tone[phase] = wrapped(tone[phase] + turn) * (tone[amplitude] > 0)
        tone[amplitude] *= growth
    for arrival in range(layout.MAX_ARRIVALS * plan.is_joint):
        tone[layout.ARRIVALS + arrival * layout.ARRIVAL_FIELDS + layout.ARRIVAL_AMPLITUDE] *= growth


@nan_safe_kernel
def restore_frame(fit: Fit, summary: Array, tones: Array, places: Array) -> None:
    """Variances become those of white noise with the band's density, at the frame's own rate."""
    band, plan = fit.band, fit.plan
    for index in range(int(summary[layout.COUNT])):
        _restore_tone(fit, tones[index])
    summary[layout.NOISE_VARIANCE] /= band.noise_gain
    for channel in range(plan.channels * plan.is_joint):
        places[layout.CHANNEL_ROWS + channel, layout.CHANNEL_VARIANCE] /= band.noise_gain
    for place in range(layout.PLACE_PEAK):
        places[place, layout.PLACE_START] += band.lead
        places[place, layout.PLACE_STOP] += band.lead
    places[layout.PLACE_SET_ASIDE, layout.PLACE_SIZE] *= band.first.step * band.second.step
    places[layout.PLACE_PEAK, layout.PLACE_SIZE] += band.shift
    if band.reports_mean:
        source = fit.frame.channels[0].source
        gain = plan.calibration[source]
        mean = band.first.heard[source].mean * gain.conjugate() * (1 / power_of(gain))
        summary[layout.OFFSET_I], summary[layout.OFFSET_Q] = mean.real, mean.imag
