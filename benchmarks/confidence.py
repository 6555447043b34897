"""The stated confidence against the share of frames that are right, and the fit of its weights.

    python -m benchmarks.confidence [--data FOLDER] [--plot FILE]
    python -m benchmarks.confidence fit

The fit sees only `benchmarks.mixtures`. The check has other seeds, and other kinds and recordings.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import optimize, special

import tonecount
from benchmarks import conditions, kinds, mixtures, signals
from benchmarks.mixtures import Mixture
from benchmarks.tables import heading, row
from tonecount_kernels.count import odds
from tonecount_kernels.count.weights import WEIGHTS
from tonecount_kernels.fit.state import Fit

SURE = 0.9
_FIT_SEED, _FIT_FRAMES = 2024, 80_000
_LONE_SHARE = 0.25
_RIDGE = 0.1
_HIDDEN_BINS = 2.5  # a true line that was missed so near a tone is hidden by it
_FEWEST = 30  # cases in a fifth, for it to be shown


def _examples(case, false_alarm):
    """Yields a question, its signs and its true answer, for each that the frame was asked."""
    estimator = mixtures.estimator_for(*case.samples.shape, false_alarm)
    samples = case.samples[0] if len(case.samples) == 1 else case.samples
    estimator.estimate_batch(samples[np.newaxis])
    space = estimator._engine((*samples.shape, np.iscomplexobj(samples))).workspaces.idle[-1]
    size, held = (Fit.read(space.table, *path) for path in (("model", "size"), ("table", "base")))
    lines, signs = space.state.model.lines[1 : size + 1], space.state.table.signs.copy()
    found = (lines["middle"] / (2 * np.pi) + 0.5) % 1 - 0.5
    found = found if np.iscomplexobj(samples) else abs(found)
    matches = case.match(found[held:])
    is_true, hides, is_missed = np.r_[np.zeros(held), matches >= 0], np.zeros(size), False
    for line in set(range(len(case.frequencies))) - set(matches):
        misses = abs(found - case.frequencies[line])
        bins = (misses * samples.shape[-1] - lines["reach"])[held:]
        if len(among_held := np.flatnonzero((misses < case.within[line]) & (is_true == 0))):
            is_true[among_held[0]] = True
        elif bins.min(initial=np.inf) < _HIDDEN_BINS:
            hides[held + bins.argmin()] = True
        else:
            is_missed = True
    yield "one_is_missed" if size > held else "first_is_missed", signs[0], is_missed
    for index, line in enumerate(lines):
        changes = line["level_degree"] + line["phase_degree"] - 1 + line["terms"]
        question = "shaped_is_true" if changes or line["widths"].any() else "steady_is_true"
        if not line["is_unsought"]:
            yield question, signs[index + 1], is_true[index]
        if index >= held:
            yield "hides_another", signs[index + 1], hides[index]


def _logistic_fit(signs, answers):
    def loss(weights):
        log_odds = signs @ weights
        value = np.logaddexp(0, log_odds).sum() - answers @ log_odds + _RIDGE * weights @ weights
        return value, signs.T @ (special.expit(log_odds) - answers) + 2 * _RIDGE * weights

    return optimize.minimize(loss, np.zeros(signs.shape[1]), jac=True, method="BFGS").x


def fit():
    """Each question keeps the signs that it has in `WEIGHTS`."""
    rng, examples = np.random.default_rng(_FIT_SEED), defaultdict(list)
    for _ in range(_FIT_FRAMES):
        channels = int(rng.choice([1, 2, 4, 8], p=[0.64, 0.12, 0.12, 0.12]))
        is_lone = rng.random() < _LONE_SHARE
        case = mixtures.lone_tone(rng) if is_lone else mixtures.mixture(rng, channels)
        false_alarm = rng.choice([mixtures.FALSE_ALARM, 0.01, 0.1], p=[0.9, 0.05, 0.05])
        for question, signs, answer in _examples(case, float(false_alarm)):
            examples[question].append(np.r_[signs, answer])
    print("WEIGHTS = {")
    for question, names in WEIGHTS.items():
        table = np.array(examples[question])
        weights = _logistic_fit(table[:, [*map(odds.SIGNS.index, names)]], table[:, -1])
        print(f"    {question!r}: {dict(zip(names, weights.round(2).tolist(), strict=True))},")
    print("}")


def of_mixtures(rng, frames, channels):
    cases = [mixtures.mixture(rng, channels) for _ in range(frames)]
    return [(case, mixtures.count(case)) for case in cases]


def of_kinds(rng, frames):
    """The kinds that front-ends send, alone and in pairs. In a `crowd`, tones go uncounted."""
    names, pairs = [name for name in kinds.NAMES + kinds.PAIRS if name != "crowd"], []
    for _ in range(frames):
        length, iq = int(rng.choice([256, 1024])), bool(rng.integers(2))
        scene = kinds.scene_of(rng, str(rng.choice(names)), length, iq)
        truth, samples = np.array(scene.frequencies, float), scene.samples()
        case = Mixture(samples[np.newaxis], truth, np.full(len(truth), scene.within_bins / length))
        pairs.append((case, tonecount.estimate(samples, **scene.options)))
    return pairs


def of_weak_tones(rng, frames, share=0.5):
    """White noise, and in this share of the frames a tone of 10 to 16 dB."""
    truth = signals.spaced_frequencies(rng, frames, 1, 1024, True)
    is_there = rng.random((frames, 1)) < share
    amplitudes = np.sqrt(10 ** rng.uniform(1, 1.6, (frames, 1)) / 1024) * is_there
    samples = signals.tones(rng, truth, amplitudes, 1024, True)
    samples += signals.noise(rng, frames, 1024, True)
    cases = (
        Mixture(frame[np.newaxis], lines[kept], np.full(kept.sum(), 1 / 1024))
        for frame, lines, kept in zip(samples, truth, is_there, strict=True)
    )
    return list(zip(cases, tonecount.estimate_batch(samples), strict=True))


def of_recordings(data):
    """Those whose true frequencies are known."""
    pairs = []
    for trial in (each.make(data) for each in conditions.RECORDINGS):
        results = tonecount.estimate_batch(trial.frames, **trial.options)
        for frame, truth, result in (
            zip(trial.frames, trial.truth, results, strict=True) if trial.tolerance else ()
        ):
            lines = np.array(sorted(truth), float)
            pairs.append((Mixture(frame, lines, np.full(len(lines), trial.tolerance)), result))
    return pairs


def counts(pairs):
    """Rows of a stated chance, and whether it came true."""
    return np.array([(result.confidence, case.is_met(result)) for case, result in pairs])


def tones(pairs):
    rows = []
    for case, result in pairs:
        matches = case.match([tone.frequency for tone in result.tones])
        rows += zip([tone.confidence for tone in result.tones], matches >= 0, strict=True)
    return np.array(rows)


def orders(pairs):
    return np.array(
        [
            (each.probability, each.order == len(case.frequencies))
            for case, result in pairs
            for each in result.orders
        ]
    )


def fifths(rows):
    """For each fifth of the range: its cases, their mean stated chance, and the real share."""
    place = np.minimum(rows[:, 0] * 5, 4).astype(int)
    parts = (rows[place == fifth] for fifth in range(5))
    return [(len(part), *part.mean(axis=0)) if len(part) else (0, np.nan, np.nan) for part in parts]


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
