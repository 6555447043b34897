"""The check of an answer against the samples' own tapered spectrum."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.fit.model import bins_from, in_band, is_exact
from tonecount_kernels.fit.spectrum import highest, need_spectrum
from tonecount_kernels.fit.state import Fit
from tonecount_kernels.search.plain import list_clear_peaks
from tonecount_kernels.search.tones import CORE_BINS

_PRECISION = 1e-11  # of the highest power: the spectrum is in single precision
_SCALLOPING = 1.5  # a peak's power is only so good a guide to its tone's


@kernel
def _is_all_told(fit: Fit) -> bool:
    """Whether the samples are counted tones in white noise, so that no other peak can stand out."""
    frame, model = fit.frame, fit.model
    is_told = fit.table.base == 0 and not model.was_cut_short
    if is_told and is_exact(frame, model):  # rounding a periodic signal leaves peaks
        return True
    if not is_told or frame.filter_order or frame.is_weighted:
        return False
    need_spectrum(fit)
    return bool(fit.spectrum.is_flat)


@kernel
def _is_sought(fit: Fit, omega: float) -> bool:
    plan = fit.plan
    is_inside = len(plan.candidates) == 0 and in_band(plan, omega)
    for band in range(len(plan.candidates)):
        is_inside |= plan.candidates[band, 0] <= omega <= plan.candidates[band, 1]
    return is_inside


@kernel
def _has_tone(fit: Fit, omega: float) -> bool:
    for index in range(fit.model.size + 1):
        line = fit.model.lines[index]
        is_told = index > fit.table.base or line.is_unsought
        if is_told and bins_from(fit.frame, line, omega) < CORE_BINS:
            return True
    return False


@kernel
def find_unexplained_peak(fit: Fit) -> tuple[bool, float]:
    """Whether a clear peak has no tone, and the frequency of the highest such."""
    plan, spectrum = fit.plan, fit.spectrum
    if plan.is_given or len(plan.envelopes) or _is_all_told(fit):
        return False, 0.0
    list_clear_peaks(fit)
    least = _PRECISION * highest(spectrum.plain[1 : spectrum.points + 1])
    for row in range(spectrum.peak_count):
        omega, height = spectrum.peaks[row, 0], spectrum.peaks[row, 1]
        if height > least and _is_sought(fit, omega):
            if not _has_tone(fit, omega):
                return True, omega
            least = max(least, _SCALLOPING * height * plan.weakest_ratio**2)
    return False, 0.0
