"""The fit of the signs' weights, to `mixtures` alone."""

from collections import defaultdict

import numpy as np
from scipy import optimize, special

from benchmarks.confidence import mixtures
from tonecount_kernels.count import odds
from tonecount_kernels.count.weights import WEIGHTS
from tonecount_kernels.fit.state import Fit

_FIT_SEED, _FIT_FRAMES = 2024, 80_000
_LONE_SHARE = 0.25
_RIDGE = 0.1
_HIDDEN_BINS = 2.5  # a true line that was missed so near a tone is hidden by it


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
