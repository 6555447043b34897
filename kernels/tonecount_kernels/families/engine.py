"""Grouping lines that no one frame holds, such as a recording's."""

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.compiler import entry_point
from tonecount_kernels.compiler.program import MATRIX, VECTOR, WHOLE, Program
from tonecount_kernels.families.grouping import group_families
from tonecount_kernels.layout import Array, Floats


@entry_point
def group_lines(tones: Array, summary: Array, length: int, is_complex: int) -> None:
    group_families(tones, summary, 1.0, length, is_complex > 0)


PROGRAM = Program("survey", {group_lines: (MATRIX, VECTOR, WHOLE, WHOLE)})


def group(tones: Floats, length: int, is_complex: bool) -> None:
    """Fill FAMILY and HARMONIC in rows of tones, whose sample rate is 1."""
    PROGRAM.load()
    summary = np.zeros(layout.SUMMARY_FIELDS)
    summary[layout.COUNT] = len(tones)
    group_lines(tones, summary, length, int(is_complex))
