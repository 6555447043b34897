"""Directions in three dimensions, above the spacing's limit, and on arrays with faults."""

import numpy as np

import tonecount
from benchmarks.arrays import fields
from benchmarks.arrays.fields import OPTIONS, codes, heard, strongest, turn
from benchmarks.tables import show


def _estimator(places):
    return tonecount.JointEstimator(positions=places, **OPTIONS)


def _rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def elevations(rng, trials):
    show("30 dB: bearing, elevation", "RMSE in degrees", "stated ÷ real", "within 3 deviations")
    for name, places, widest, heights, error in (
        ("level ring of 8", fields.ring(), 180, (15, 75), 0),
        ("the same, 4° of phase error", fields.ring(), 180, (15, 75), 4),
        ("wall of 4 × 3", fields.grid(4, 3), 60, (-45, 45), 0),
        ("cube of 8", fields.cube(), 180, (-70, 70), 0),
    ):
        estimator, errors, stated = _estimator(places), [], []
        for _ in range(trials // 4):
            truth = rng.uniform(-widest, widest), rng.uniform(*heights)
            frequency = rng.uniform(1500, 2500)
            late = fields.phase_errors(rng, error, frequency, len(places))
            tone = strongest(estimator(heard(rng, places, frequency, *truth, db=30, late=late)))
            errors.append(turn([tone.bearing_deg, tone.elevation_deg], truth))
            stated.append([tone.bearing_std_deg, tone.elevation_std_deg])
        covered = np.mean(np.abs(errors) < 3 * np.array(stated), axis=0)
        cells = _rms(errors), _rms(stated) / _rms(errors), covered
        show(name, *(" / ".join(f"{each:.2f}" for each in pair) for pair in cells))


def aliases(rng, trials):
    show("a line of 8, 20 dB", "right", "truth given or listed", "warned")
    places = fields.line(8, 0.15)  # half a wavelength at 1143 Hz
    estimator = _estimator(places)
    for name, harmonics in ("1 to 5", range(1, 6)), ("3 to 5", range(3, 6)), ("4 alone", [4]):
        rows = []
        for _ in range(trials // 4):
            frequencies, truth = rng.uniform(800, 1100) * np.array(harmonics), rng.uniform(-60, 60)
            result = estimator(heard(rng, places, frequencies, truth, db=20))
            lists = [[tone.bearing_deg, *tone.ambiguous_bearings_deg] for tone in result.tones]
            is_near = [abs(turn(each, truth)) < 3 for each in lists]
            right, listed = all(each[0] for each in is_near), all(map(any, is_near))
            rows.append([right, listed, "ambiguous_bearing" in codes(result)])
        show(f"harmonics {name}", *np.mean(rows, axis=0))


def swapped(rng, samples):
    pair = rng.choice(len(samples), 2, replace=False)
    return samples[[{pair[0]: pair[1], pair[1]: pair[0]}.get(at, at) for at in range(len(samples))]]


def copied(rng, samples):
    copy, original = rng.choice(len(samples), 2, replace=False)
    return samples[[original if at == copy else at for at in range(len(samples))]]


def without_mean(rng, samples):
    return samples - samples.mean(axis=0)


def _as_is(rng, samples):
    return samples


def wiring(rng, trials):
    show("a ring of 8, 25 dB", "the warning", "raised", "within 2°", "within 3 deviations")
    places = fields.ring()
    for name, code, spoil, size, error in (
        ("right", "poor_array_fit", _as_is, 1, 0),
        ("3° of phase error", "poor_array_fit", _as_is, 1, 3),
        ("6° of phase error", "poor_array_fit", _as_is, 1, 6),
        ("two channels swapped", "poor_array_fit", swapped, 1, 0),
        ("stated at 1/2 of its size", "poor_array_fit", _as_is, 0.5, 0),
        ("stated at 2/3 of its size", "poor_array_fit", _as_is, 2 / 3, 0),
        ("stated at 3/2 of its size", "poor_array_fit", _as_is, 1.5, 0),
        ("a channel copies another", "copied_channel", copied, 1, 0),
        ("the mean was subtracted", "dependent_channels", without_mean, 1, 0),
    ):
        estimator, rows = _estimator(size * places), []
        for _ in range(trials // 2):
            frequency, truth = rng.uniform(1500, 2500), rng.uniform(-180, 180)
            late = fields.phase_errors(rng, error, frequency)
            result = estimator(spoil(rng, heard(rng, places, frequency, truth, late=late)))
            tone = strongest(result)
            off = abs(turn(tone.bearing_deg, truth))
            rows.append([code in codes(result), off < 2, off < 3 * tone.bearing_std_deg])
        show(name, code, *np.mean(rows, axis=0))
