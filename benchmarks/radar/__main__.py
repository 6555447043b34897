"""Radar cubes beside OpenRadar's processing: python -m benchmarks.radar [--time | --objects]

The peer is OpenRadar's own recipe: Hann-windowed FFTs, log magnitudes summed over the channels,
its cell-averaging CFAR along both axes, and one detection for each peak. Its threshold is set on
noise so that its real false-alarm rate is the one measured for tonecount.
"""

import argparse
import importlib.util
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.ndimage

from benchmarks.radar import objects
from benchmarks.radar.scenes import BOARD, KINDS, LARGE, load_recording, scattered
from benchmarks.tables import heading, row
from tonecount import radar

FALSE_ALARM = 0.01
GUARD_CELLS, NOISE_CELLS = 4, 16  # as in OpenRadar's demo


def load_cfar():
    """Only its CFAR module: the package's own imports want scikit-learn and more."""
    if (package := importlib.util.find_spec("mmwave")) is None:
        return None
    spec = importlib.util.spec_from_file_location(
        "cfar", Path(package.origin).parent / "dsp/cfar.py"
    )
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.ca_


def peer_peaks(cube, cfar):
    """How far each peak of the map stands above the CFAR's floor."""
    loops, _, samples = cube.shape
    ranges = np.fft.fft(cube * np.hanning(samples))
    spectrum = np.fft.fft(ranges * np.hanning(loops)[:, None, None], axis=0)
    levels = np.log2(np.abs(spectrum)).sum(axis=1)
    settings = {"guard_len": GUARD_CELLS, "noise_len": NOISE_CELLS, "l_bound": 0}
    floor = np.maximum(cfar(levels, **settings)[0], cfar(levels.T, **settings)[0].T)
    return (levels - floor)[levels == scipy.ndimage.maximum_filter(levels, 3, mode="wrap")]


def by_rows(cfar):
    """As its demo calls it. Its filter runs along the last axis, so one call gives the same."""
    return lambda levels, **settings: np.apply_along_axis(cfar, 1, levels, **settings).swapaxes(
        0, 1
    )


def calibrate(config, cubes, cfar, random):
    """Our real rate of false alarms, and the peer's threshold for the same."""
    detector, alarms, highest = radar.Detector(config, false_alarm=FALSE_ALARM), 0, []
    for _ in range(cubes):
        cube = radar.simulate(config, [], seed=random)
        alarms += detector(cube).count > 0
        highest.append(peer_peaks(cube, cfar).max() if cfar else 0)
    return alarms / cubes, np.quantile(highest, 1 - alarms / cubes)


def accuracy(trials, cfar):
    random = np.random.default_rng(18)
    configs = dict.fromkeys(config for config, _ in KINDS.values())
    rates = {config: calibrate(config, 10 * trials, cfar, random) for config in configs}
    heading("share of cubes with the right count", "tonecount", "OpenRadar")
    for name, (config, scene) in KINDS.items():
        detector, ours, theirs = radar.Detector(config, false_alarm=FALSE_ALARM), 0, 0
        for _ in range(trials):
            reflectors = scene(config, random)
            cube = radar.simulate(config, reflectors, seed=random)
            ours += detector(cube).count == len(reflectors)
            if cfar:
                theirs += np.sum(peer_peaks(cube, cfar) > rates[config][1]) == len(reflectors)
        row(name, f"{ours / trials:.3f}", f"{theirs / trials:.3f}" if cfar else "")
    for config, (rate, _) in rates.items():
        row(
            f"noise alone in {config.shape[1]} channels: cubes with an alarm",
            f"{rate:.4f}",
            "set so",
        )


def following(trials):
    heading("scene", "cubes with the right objects", "with a target beyond `max_velocity`")
    for kind in objects.KINDS:
        random, shares, too_fast = np.random.default_rng(24), [], []
        for _ in range(trials):
            config, things, scenes = objects.detected(kind, random)
            radar.TargetTracker(config).update(scenes)
            shares.append(objects.share_followed(config, things, scenes))
            speeds = ([abs(each.velocity_mps) for each in scene.targets] for scene in scenes)
            too_fast += [max(each, default=0) > config.max_velocity for each in speeds]
        row(kind, f"{np.mean(shares):.3f}", f"{np.mean(too_fast):.4f}")


def milliseconds(calls, rounds=60):
    """Each one's median, taken in turns so that all see the same machine."""
    times = np.zeros((rounds, len(calls)))
    for turn, index in np.ndindex(times.shape):
        calls[index]()  # which warms the cache, as a stream of cubes does
        start = time.thread_time()
        calls[index]()
        times[turn, index] = time.thread_time() - start
    return 1e3 * np.median(times, axis=0)


def timing(cfar):
    # Once glibc has freed so large a block it keeps its pages. Faults would double the peer's time.
    np.ones(30 * 2**20, np.uint8)
    random = np.random.default_rng(18)
    simulated = radar.simulate(LARGE, scattered(LARGE, random, [25] * 20), seed=random)
    work = {"simulated, 20 targets at 25 dB": (simulated, LARGE, {})}
    if (real := load_recording("two_transmitters.npy")) is None:
        print("The recording is not in ../shared/data, so it is left out.")
    else:
        work["the recording"] = real, BOARD, {}
        work["the recording, `remove_static`"] = real, BOARD, {"remove_static": True}
    heading(
        "128 × 8 × 128", "tonecount, ms", "÷ `scipy.fft.fft2`", "÷ OpenRadar", "÷ it, vectorised"
    )
    for name, (cube, config, options) in work.items():
        channels = np.ascontiguousarray(cube.transpose(1, 0, 2))
        calls = [partial(radar.detect, cube, config, **options), partial(scipy.fft.fft2, channels)]
        calls += [partial(peer_peaks, cube, each) for each in (by_rows(cfar), cfar) if cfar]
        ours, fft, *peers = milliseconds(calls)
        row(name, f"{ours:.1f}", f"{ours / fft:.1f}", *(f"{ours / peer:.2f}" for peer in peers))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--time", action="store_true", help="the timed rows, and no others")
    parser.add_argument("--objects", action="store_true", help="the tracker's rows, and no others")
    parser.add_argument("--trials", type=int, help="of each kind: 500 cubes, or 40 scenes")
    arguments = parser.parse_args()
    if arguments.objects:
        following(arguments.trials or 40)
        return
    if (cfar := load_cfar()) is None:
        print("openradar is not installed, so it is left out.")
    timing(cfar) if arguments.time else accuracy(arguments.trials or 500, cfar)


if __name__ == "__main__":
    main()
