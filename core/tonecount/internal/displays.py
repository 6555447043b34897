"""What an estimator counts, for pictures: the frames themselves, a narrow band, or its power."""

from typing import Any

from numpy.typing import NDArray

from tonecount._estimator import Estimator
from tonecount._narrowing import Display
from tonecount._spectrum import Spectrum
from tonecount.joint import JointEstimator

__all__ = ["Display", "display_of", "spectra_of"]


def display_of(
    estimator: Estimator | JointEstimator, length: int, is_complex: bool, *, is_whole: bool
) -> Display:
    """With `is_whole`, a narrow band is shown alone only if its frames cannot be counted whole."""
    channels = (estimator._channels(None),) if isinstance(estimator, JointEstimator) else ()
    return Display(estimator._plan((*channels, length, is_complex), narrows=not is_whole))


def spectra_of(
    estimator: Estimator | JointEstimator, frame: NDArray[Any], points: int
) -> tuple[Spectrum, Spectrum]:
    """That of what is counted, and that of its residual."""
    whole, left = (estimator._spectrum(frame, points, None, False, each) for each in (False, True))
    return whole, left
