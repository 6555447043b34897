"""The questions behind a confidence, and the signs that answer them."""

QUESTIONS = "steady_is_true", "shaped_is_true", "hides_another", "first_is_missed", "one_is_missed"
STEADY_IS_TRUE, SHAPED_IS_TRUE, HIDES_ANOTHER, FIRST_IS_MISSED, ONE_IS_MISSED = range(5)

# The frame's, a line's, and the next peak's. docs/confidence.md defines each.
SIGNS = (
    *("one", "short", "filter", "work", "channels"),
    *("margin", "first_margin", "near", "nearer", "leak", "slow", "shape", "held"),
    *("visits", "fewer", "more"),
    *("peak", "peak_in_white", "peak_among_weak", "weakest", "raised"),
)
ONE, SHORT, FILTER, WORK, CHANNELS = range(5)
MARGIN, FIRST_MARGIN, NEAR, NEARER, LEAK, SLOW, SHAPE, HELD, VISITS, FEWER, MORE = range(5, 16)
PEAK, PEAK_IN_WHITE, PEAK_AMONG_WEAK, WEAKEST, RAISED = range(16, 21)
