"""The stated confidence against the share of frames that are right, and the fit of its weights.

    python -m benchmarks.confidence [--data FOLDER] [--plot FILE]
    python -m benchmarks.confidence fit

The fit sees only `mixtures.py`. The check has other seeds, and other kinds and recordings.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.confidence.checks import (
    SURE,
    counts,
    fifths,
    of_kinds,
    of_mixtures,
    of_recordings,
    of_weak_tones,
    orders,
    tones,
)
from benchmarks.confidence.weights import fit
from benchmarks.tables import heading, row

_FEWEST = 30  # cases in a fifth, for it to be drawn


def _plot(curves, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.4, 5), layout="constrained")
    axes.fill_between([0, 1], [-0.1, 0.9], [0.1, 1.1], color="0.92", label="within 0.1")
    axes.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    for name, rows in curves.items():
        _, stated, real = np.transpose([each for each in fifths(rows) if each[0] >= _FEWEST])
        axes.plot(stated, real, "o-", label=name)
    axes.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel="stated", ylabel="real share")
    axes.legend(loc="lower right", frameon=False, fontsize="small")
    figure.savefig(path, dpi=110)


def check(data, plot):
    rng = np.random.default_rng(1)
    sets = {
        "mixtures, 1 channel": of_mixtures(rng, 6000, 1),
        "mixtures, 4 channels": of_mixtures(rng, 3000, 4),
        "other kinds": of_kinds(rng, 6000),
        **({"recordings": of_recordings(data)} if data.is_dir() else {}),
    }
    heading(
        "frames", "number", "right", f"≥ {SURE}", "right of those", "`unexplained_peak` if right"
    )
    for name, pairs in sets.items():
        stated, is_right = counts(pairs).T
        is_warned = np.array(["unexplained_peak" in [w.code for w in r.warnings] for _, r in pairs])
        shares = is_right, stated >= SURE, is_right[stated >= SURE], is_warned[is_right > 0]
        row(name, len(pairs), *(f"{each.mean():.3f}" for each in shares))
    curves = {f"count: {name}": counts(pairs) for name, pairs in sets.items()}
    curves["tone: mixtures, 1 channel"] = tones(sets["mixtures, 1 channel"])
    curves["order: a weak tone in half the frames"] = orders(of_weak_tones(rng, 6000))
    heading("stated / real (cases)", *(f"{k / 5:.1f} to {(k + 1) / 5:.1f}" for k in range(5)))
    for name, rows in curves.items():
        row(
            name,
            *(f"{stated:.2f} / {real:.2f} ({n})" if n else "" for n, stated, real in fifths(rows)),
        )
    if plot:
        _plot(curves, plot)


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("job", nargs="?", choices=["check", "fit"], default="check")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the recordings")
    parser.add_argument("--plot", type=Path, help="a picture of stated against real")
    arguments = parser.parse_args()
    if arguments.job == "fit":
        fit()
    else:
        check(arguments.data, arguments.plot)


if __name__ == "__main__":
    main()
