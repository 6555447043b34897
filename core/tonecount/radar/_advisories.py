"""The words for each warning that the radar kernels raise."""

from collections.abc import Sequence

from tonecount._results import Advisory
from tonecount_kernels.radar import layout

# What differs from cube to cube goes in a message's only parentheses, as for a frame.
_BY_FLAG = {
    layout.FLAG_UNSIGNED: (
        "unsigned_samples",
        "The samples crowd at 0 and 65535, as when int16 values are read as unsigned, so the "
        "points are not to be trusted. Subtract 65536 from I and Q where they exceed 32767.",
    ),
    layout.FLAG_LANES_MISREAD: (
        "lanes_misread",
        "The strongest points have twins, mirrored or half the range away, as when a board's "
        "lanes are read in the wrong order, so most are ghosts. If TI's recorder had "
        "reorderEnable 1, give --reordered. Or check --lanes, and whether the samples are real "
        "or IQ.",
    ),
    layout.FLAG_IQ_SWAPPED: (
        "iq_swapped",
        "The leakage or nearly all the echoes lie at the far end of the range, as when I and Q are "
        "swapped, which mirrors every range, velocity and bearing. Exchange I and Q, as the "
        "command's --swap-iq does.",
    ),
    layout.FLAG_DEAD_CHANNEL: (
        "dead_channel",
        "A channel is silent or stuck, so it was left out and the bearings are less sure. Check "
        "that the config's receivers are those that the board sends.",
    ),
    layout.FLAG_INTERFERENCE: (
        "samples_set_aside",
        "Bursts of interference were set aside ({:.0f} samples), and the points come from the "
        "rest. If it recurs, look for another radar in the same band.",
    ),
    layout.FLAG_MAX_ORDER: (
        "max_order_reached",
        "The count reached max_order, so there may be more points, weaker than these. Raise "
        "max_order, or count fewer with remove_static, max_range or dynamic_range_db.",
    ),
    layout.FLAG_WORK_LIMIT: (
        "work_limit",
        "The cube reached its ceiling of work and kept its strongest points, so weak ones may be "
        "missing. Raise max_order, which raises the ceiling, or set dynamic_range_db.",
    ),
}
_UNEXPLAINED = (
    "A plain range-Doppler map shows a clear peak that has no point (at {:.4g} m, {:+.3g} m/s), so "
    "the count is likely too low. Raise max_order if it was reached, or narrow the ranges."
)


def advisories(summary: Sequence[float]) -> list[Advisory]:
    flags = int(summary[layout.FLAGS])
    raised = (each for flag, each in _BY_FLAG.items() if flags & flag)
    found = [Advisory(code, words.format(summary[layout.BLANKED])) for code, words in raised]
    if flags & layout.FLAG_UNEXPLAINED_PEAK:
        distance, velocity = summary[layout.PEAK_RANGE], summary[layout.PEAK_VELOCITY]
        words = _UNEXPLAINED.format(distance, velocity)
        found.append(Advisory("unexplained_peak", words, range_m=distance, velocity_mps=velocity))
    return found
