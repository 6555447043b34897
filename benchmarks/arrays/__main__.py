"""Joint counts and bearings, beside MNOMP, Wax and Kailath's MDL and pyroomacoustics.

python -m benchmarks.arrays [--trials N] [table ...]     the accuracy tables
python -m benchmarks.arrays --speed                      the timed rows alone
"""

import argparse
import time
from pathlib import Path

import numpy as np

import tonecount
from benchmarks.arrays import peers
from benchmarks.arrays.directions import aliases, elevations, wiring
from benchmarks.arrays.rooms import recording, rooms
from benchmarks.arrays.signals import FAULTS, KINDS, apart, line, noise, plane_waves, tones
from benchmarks.tables import show

PLAIN = {"false_alarm": 0.01, "fit_offset": False, "noise_model": "white"}
LINE = {"positions": line(8), "wavelength": 1.0}
CUBE = Path(__file__).parents[3] / "shared/data/radar/two_transmitters.npy"


def counts(rng, trials):
    show("8 channels", "tonecount", "MNOMP, told σ", "MDL")
    for count, levels in (8, (6, 7, 8)), (3, (8, 16)):
        for db in levels:
            frames = [tones(rng, apart(rng, count), db) + noise(rng) for _ in range(trials)]
            ours = tonecount.estimate_joint_batch(frames, max_order=16, **PLAIN).count
            few = frames[:300]
            theirs = np.array([[peers.mnomp(x, 1.0, 0.01), peers.mdl(x)] for x in few])
            show(f"{count} tones at {db} dB", np.mean(ours == count), *np.mean(theirs == count, 0))


def alarms(rng, trials):
    show("alarms ÷ false_alarm", "even", "correlated by 0.9", "20 dB apart")
    for is_complex in True, False:
        for channels in 2, 8, 64:
            rates = []
            for kind in {}, {"correlation": 0.9}, {"spread_db": 20}:
                estimator, runs = tonecount.JointEstimator(**PLAIN), trials // (2 + channels // 8)
                frames = (noise(rng, channels, 256, is_complex, 20, **kind) for _ in range(runs))
                rates.append(
                    np.mean([estimator.estimate_batch(x).count > 0 for x in frames]) / 0.01
                )
            show(f"{channels} channels, {'IQ' if is_complex else 'real'}", *rates)


def faults(rng, trials):
    show("one of 8 channels", "right count", "named, and no other")
    for name, (code, spoil) in FAULTS.items():
        right = named = 0
        for _ in range(trials):
            x, channel = tones(rng, apart(rng, 3), 12) + noise(rng), int(rng.integers(8))
            x[channel] = spoil(rng, x[channel])
            result = tonecount.estimate_joint(x, **PLAIN)
            right += result.count == 3
            named += [(w.code, w.channels) for w in result.warnings if w.channels] == [
                (code, (channel,))
            ]
        show(name, right / trials, named / trials)


def conditions(rng, trials):
    show("the true tones, default options", "IQ", "real")
    for name, make in KINDS.items():
        shares = []
        for is_complex in True, False:
            cases = (make(rng, is_complex) for _ in range(trials // 10))
            shares.append(
                np.mean([case.is_met(tonecount.estimate_joint(case.samples)) for case in cases])
            )
        show(name, *shares)


def _bearing_errors(rng, trials, places, db, phase_error=0.0):
    """Each error and each stated deviation, the bound at the same bearing, and the arrivals."""
    truth = rng.uniform(-60, 60, trials) * (1 if places.ndim == 1 else 3)
    frames = np.array([plane_waves(rng, places, [at], db, phase_error) for at in truth])
    batch = tonecount.estimate_joint_batch(frames, positions=places, wavelength=1.0, **PLAIN)
    first = np.arange(trials), np.nan_to_num(batch.amplitude).argmax(axis=1)
    errors = (batch.bearing_deg[first] - truth + 180) % 360 - 180
    x, y = (places, 0 * places) if places.ndim == 1 else places.T
    slopes = (
        2
        * np.pi
        * (np.outer(np.cos(np.radians(truth)), x) - np.outer(np.sin(np.radians(truth)), y))
    )
    bound = np.degrees((2 * 10 ** (db / 10) * len(x) * slopes.var(axis=1)) ** -0.5)
    return frames, truth, errors, batch.bearing_std_deg[first], bound, batch.arrival_count[first]


def _rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def bearings(rng, trials):
    ring = 0.6 * np.array([[np.sin(a), np.cos(a)] for a in np.arange(8) * np.pi / 4])
    show("one arrival", "RMSE ÷ bound", "stated ÷ real spread", "counted as one", "MUSIC ÷ bound")
    for name, places, db, error in (
        ("line of 8, 10 dB", line(8), 10, 0),
        ("line of 8, 25 dB", line(8), 25, 0),
        ("ring of 8, 15 dB", ring, 15, 0),
        ("line of 8, 40 dB, 3° of phase error", line(8), 40, 3),
    ):
        frames, truth, errors, stated, bound, waves = _bearing_errors(
            rng, trials, places, db, error
        )
        found = [peers.music(x, places, 1) for x in frames[:100]]
        theirs = "not installed"
        if found[0] is not None:
            theirs = _rms(((np.ravel(found) - truth[:100] + 180) % 360 - 180) / bound[:100])
        show(name, _rms(errors / bound), _rms(stated) / _rms(errors), np.mean(waves == 1), theirs)
    show("two coherent arrivals 12° apart", "counted as two", "both within 3°", "MUSIC, told two")
    for widest in 20, 45:
        truth = rng.uniform(-widest, widest, (trials, 1)) + np.array([-6, 6])
        frames = [plane_waves(rng, line(8), pair, 25) for pair in truth]
        results = tonecount.estimate_joint_batch(frames, **LINE, **PLAIN)
        ours = [
            [a.bearing_deg for a in max(r.tones, key=lambda t: t.amplitude).arrivals]
            for r in results
        ]
        theirs = [peers.music(x, line(8), 2) for x in frames[:100]]

        def near(found, truth=truth):
            return np.mean(
                [
                    len(f) == 2 and np.allclose(np.sort(f), t, 0, 3)
                    for f, t in zip(found, truth, strict=False)
                ]
            )

        counted = np.mean([len(each) == 2 for each in ours])
        show(
            f"25 dB, within ±{widest}°",
            counted,
            near(ours),
            "not installed" if theirs[0] is None else near(theirs),
        )


def chirps(rng, trials):
    if not CUBE.exists():
        return print("The radar cube is absent: its table is left out.")
    stored = np.load(CUBE)
    cube = stored.real.astype(np.uint16).view(np.int16) + 1j * stored.imag.astype(np.uint16).view(
        np.int16
    )
    show("128 real chirps", "among the tones", "median bearing", "spread", "stated")
    for name, frames, metres in (
        ("reflector", cube, 5.21),
        ("movers", cube - cube.mean(axis=0), 2.94),
    ):
        batch = tonecount.estimate_joint_batch(frames, sample_rate=2.5e6, max_order=16, **LINE)
        ranges = batch.frequency % 2.5e6 * 299_792_458 / (2 * 60e12)
        level = np.where(abs(ranges - metres) < 0.08, batch.amplitude, 0)
        best = np.flatnonzero(level.any(axis=1)), level.argmax(axis=1)[level.any(axis=1)]
        found, stated = batch.bearing_deg[best], batch.bearing_std_deg[best]
        show(
            f"{name} at {metres} m",
            len(found) / len(cube),
            np.median(found),
            found.std(),
            np.median(stated),
        )
        print(f"Counts run from {batch.count.min()} to {batch.count.max()}.")


def _seconds(call):
    best = np.inf
    for _ in range(7):
        start = time.thread_time()
        call()
        best = min(best, time.thread_time() - start)
    return best


def speed(rng):
    show("20 dB", "µs a frame", "÷ the channels one by one")
    for channels, length, count, options in (
        (8, 256, 3, PLAIN),
        (8, 256, 8, PLAIN | {"max_order": 16}),
        (8, 256, 3, {}),
        (2, 256, 3, PLAIN),
        (64, 256, 3, PLAIN),
        (8, 4096, 3, PLAIN),
    ):
        runs = max(2**19 // (channels * length), 8)
        frames = np.array(
            [tones(rng, apart(rng, count, length), 20, channels, length) for _ in range(runs)]
        )
        frames += noise(rng, channels, length, True, runs)
        joint, single = tonecount.JointEstimator(**options), tonecount.Estimator(**options)
        ours = _seconds(lambda: joint.estimate_batch(frames))  # noqa: B023
        apiece = _seconds(lambda: single.estimate_batch(frames.reshape(-1, length)))  # noqa: B023
        name = f"{channels} channels, N = {length}, {count} tones{', defaults' * (not options)}"
        show(name, round(1e6 * ours / runs), ours / apiece)


TABLES = {
    each.__name__: each
    for each in (
        *(counts, alarms, faults, conditions, bearings, chirps),
        *(elevations, aliases, wiring, rooms, recording),
    )
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--speed", action="store_true")
    arguments = parser.parse_args()
    if arguments.speed:
        return speed(np.random.default_rng(0))
    for name in arguments.tables or TABLES:
        TABLES[name](np.random.default_rng(0), arguments.trials)
        print()


if __name__ == "__main__":
    main()
