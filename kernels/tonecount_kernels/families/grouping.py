"""Sorting a frame's tones into families."""

from tonecount_kernels import layout
from tonecount_kernels.compiler import nan_safe_kernel
from tonecount_kernels.layout import Array


@nan_safe_kernel
def group_families(
    tones: Array, summary: Array, sample_rate: float, length: int, is_complex: bool
) -> None:
    """Fill FAMILY, HARMONIC and FAMILY_COUNT in one frame's rows: each tone is its own family."""
    for index in range(int(summary[layout.COUNT])):
        tones[index, layout.FAMILY], tones[index, layout.HARMONIC] = index, 1
    summary[layout.FAMILY_COUNT] = summary[layout.COUNT]
