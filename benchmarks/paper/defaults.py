"""Derive PMEP-C's defaults by the paper's weak optimality criterion, WOC1 to WOC5.

python -m benchmarks.paper.defaults
"""

import argparse
import itertools
import math
from statistics import fmean

import numpy as np

from benchmarks.tables import row
from tonecount import analysis
from tonecount.analysis import Scenario

# N·A²/4σ² of the weakest tone, in dB. The first is the paper's tuning point, −4 dB a sample.
GIVEN_LEVELS = (14, 24, 44)
SEARCHED_LEVELS = (16, 22, 36)
BINS_OFF = 0.0025 / (2 * math.pi) * 128  # the paper's frequency error
SEARCHED_POWER = 0.5  # midway in the range (0, 1) that WOC1 and WOC5 allow
TRIALS = 100_000


def family(base, levels, unevenness, shifts=(0.0,)):
    """WOC5 and WOC2: the first tone stronger than the others, and the frequencies off."""
    length = base.frame_length
    return [
        base.replace(amplitudes=[u, 1.0, 1.0], frequency_error=shift / length).at_snr(
            level - 10 * math.log10(length / 2)
        )
        for level, u, shift in itertools.product(levels, unevenness, shifts)
    ]


def cases():
    for known in (True, False):
        noise = "known" if known else "unknown"
        paper = Scenario.paper().replace(noise_known=known)
        # WOC2 holds only at kappa3 = 1, and then WOC5 only up to a finite unevenness.
        nominal = family(paper, GIVEN_LEVELS, (1, 3), (-BINS_OFF, BINS_OFF))
        yield f"given, {noise} noise", nominal, 1.0
        for length in (128, 2048):
            spread = paper.replace(
                frame_length=length, frequencies=np.linspace(0.1, 0.4, 5), search=True
            )
            scenarios = family(spread, SEARCHED_LEVELS, (1, 10))
            yield f"searched, {noise} noise, N = {length}", scenarios, SEARCHED_POWER


def far_share(scenarios):
    """WOC3: the share of the wrong counts that are off by more than one, at the threshold."""
    scenario = scenarios[0]
    trials = TRIALS * 128 // scenario.frame_length
    result = analysis.simulate(scenario, "pmep-c", trials=trials)
    near = result.counts[scenario.count - 1] + result.counts[scenario.count + 1]
    return f"{result.error.events - near} of {result.error.events}"


def main():
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    print(
        "| case | tuned κ₁, κ₂, κ₃ | mean p_a | defaults | mean p_a | consistent | PMEP-IR | far |"
    )
    print("| --- " * 8 + "|")
    for name, scenarios, power in cases():
        tuning = analysis.tune(scenarios, "pmep-c", {"kappa3": power})  # WOC1 and WOC4
        checks = [analysis.consistency(scenario, "pmep-c") for scenario in scenarios]
        tuned, defaults = (
            ", ".join(f"{params[f'kappa{i}']:.3g}" for i in (1, 2, 3))
            for params in (tuning.params, checks[0].params)
        )
        rival = fmean(analysis.abridged_error(scenario, "pmep-ir") for scenario in scenarios)
        cells = (
            name,
            tuned,
            f"{tuning.abridged_error:.1e}",
            defaults,
            f"{tuning.default_error:.1e}",
            f"{sum(check.consistent for check in checks)} of {len(checks)}",
            f"{rival:.1e}",
            far_share(scenarios),
        )
        row(*cells)


if __name__ == "__main__":
    main()
