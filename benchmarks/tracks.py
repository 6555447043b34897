"""The tracker against its targets, beside CFAR detections fed to Stone Soup.

python -m benchmarks.tracks [--trials 200] [--noise-frames 300000] [--peer-trials 10]
python -m benchmarks.tracks --speed
"""

import argparse
import time
from functools import partial

import numpy as np
import soundfile

import tonecount
from benchmarks import signals, track_peer
from benchmarks import track_scenes as scenes
from benchmarks.tables import heading, row

N = 256
_FRAMES, _SETTLED = 150, 50
_STREAM = 2000  # frames of noise, after which a new tracker starts
_NOISES = (
    ("white, IQ", True, signals.flat, N),
    ("white, real", False, signals.flat, N),
    ("white, IQ, hop N/2", True, signals.flat, N // 2),
    ("white, IQ, hop N/8", True, signals.flat, N // 8),
    ("AR(1) with pole 0.9, IQ", True, signals.ar1, N),
    ("AR(1) with pole 0.9, real, hop N/2", False, signals.ar1, N // 2),
    ("1/f, real", False, signals.pink, N),
    ("40 dB roll-off, IQ", True, signals.roll_off, N),
)


def weak_lines(track, rng, level_db):
    """The share of settled frames with the right count, and the first frame that has it."""
    is_right = track(scenes.scene(rng, scenes.walks(rng, 3, _FRAMES), level_db)).count == 3
    return is_right[_SETTLED:].mean(), np.argmax([*is_right, True])


def crossing(track, rng):
    paths = scenes.crossing(rng)
    tracks = track(scenes.scene(rng, paths, 18)).tracks
    return all(scenes.keeps_id(tracks, [(k, p[k] / N) for k in (10, 95)], 1 / N) for p in paths)


def absence(track, rng):
    (path,), levels = scenes.walks(rng, 1, 80), np.where(np.arange(80) // 10 == 4, -np.inf, 18)
    tracks = track(scenes.scene(rng, [path], [levels])).tracks
    return scenes.keeps_id(tracks, [(k, path[k] / N) for k in (35, 75)], 1 / N)


def ripple(track, rng, period=8):
    """The tracks in 200 frames of noise with a null every so many bins."""
    return len(track(scenes.noise(rng, 200 * N, False, scenes.ripple(period))).tracks)


def whistle(track, rng, level_db=45, length=1024):
    """Whether a sweep of up to 45 bins a frame, with its echoes, is one track that stays on it."""
    frames, depth = np.arange(14 * length) / length, rng.uniform(30, 100)
    path = 250 + depth * np.sin(2 * np.pi * (frames / rng.uniform(14, 40) + rng.random()))
    tracks = track(scenes.whistle(rng, path, level_db, length), length).tracks
    points = [(10 + k, path[k * length + length // 2] / length) for k in (6, 9, 12)]
    return len(tracks) == 1 and scenes.keeps_id(tracks, points, 8 / length)


def _trials(trial, track, count, *arguments):
    rng = np.random.default_rng(1)
    return np.array([trial(track, rng, *arguments) for _ in range(count)])


def _recordings():
    if not scenes.TRAFFIC.is_dir():
        print("\nThe traffic recordings are absent, and left out.")
        return []
    return [(name, *soundfile.read(scenes.TRAFFIC / f"{name}.wav")) for name in scenes.CHECKPOINTS]


def show_lines(methods):
    heading("work", *methods)
    for level in 3, 4, 6, 9, 20:
        results = [_trials(weak_lines, *method, level) for method in methods.values()]
        firsts = [np.median(each[:, 1]) for each in results]
        cells = (
            f"{each[:, 0].mean():.3f}; {f'{first:g}' if first < _FRAMES else 'never'}"
            for each, first in zip(results, firsts, strict=True)
        )
        row(f"3 lines at {level} dB: right from frame 50; first right frame", *cells)
    for name, trial in ("two lines cross", crossing), ("absent for 10 frames", absence):
        row(f"{name}: ids kept", *(f"{_trials(trial, *m).mean():.3f}" for m in methods.values()))
    row("ripple: tracks", *(f"{_trials(ripple, *m).mean():.2f}" for m in methods.values()))
    row("a whistle is one track", *(f"{_trials(whistle, *m).mean():.3f}" for m in methods.values()))
    for name, samples, rate in _recordings():
        cells = []
        for track, _ in methods.values():
            tracks = track(samples, scenes.TRAFFIC_FRAME, sample_rate=rate).tracks
            cells.append("{}; {} + {}".format(*scenes.judge_traffic(name, tracks, rate)))
        vehicles = len(scenes.CHECKPOINTS[name])
        row(f"{name}, {vehicles}: whole vehicles; long tracks below + above 5 kHz", *cells)
    rng = np.random.default_rng(2)
    for name, (track, trials) in methods.items():
        found = len(track(scenes.noise(rng, 200 * trials * N)).tracks)
        print(f"\n{name}: {found} tracks in {200 * trials} frames of white noise")


def _tracked(name, length=None, hop=None):
    recording = tonecount.read(scenes.DATA / name)
    length = length or recording.frame_length
    found = tonecount.track(recording.samples, length, hop, sample_rate=recording.sample_rate)
    return recording, found.tracks


def show_recordings():
    heading("recording", "tonecount")
    recording, tracks = _tracked("ft8/band.wav")
    figures = scenes.judge_ft8(recording.samples, recording.sample_rate, tracks)
    row("ft8: transmitters; tracks in the stop band; those on no line", _listed(figures))
    tracks = _tracked("mains/reference.wav", N)[1]
    ends = [each.frequency[[0, -1]] for each in tracks]
    moved = [f"{first:.0f} to {last:.0f} Hz" for first, last in ends if abs(last - first) > 5]
    row("mains: tracks; those that end over 5 Hz away", _listed([len(tracks), *moved]))
    figures = scenes.judge_keys(_tracked("dtmf/clean8k.wav")[1])
    row("keys: seen on a tone; off all; tracks on several", _listed(figures))
    for name in scenes.CHECKPOINTS:
        counts = (
            sum(np.median(each.frequency) < scenes.FASTEST_VEHICLE for each in tracks)
            for length in (1024, 2048, 4096)
            for hop in (length, length // 2)
            for tracks in [_tracked(f"traffic/{name}.wav", length, hop)[1]]
        )
        row(f"{name}: tracks below 5 kHz, N = 1024 to 4096, hop N and N/2", _listed(counts))


def _listed(figures):
    return "; ".join(map(str, figures))


def show_false_tracks(frames):
    rates = 1e-3, 1e-4, 1e-5
    heading("noise alone: false tracks ÷ false_tracks", *(f"{rate:g}" for rate in rates))
    for name, iq, density, hop in _NOISES:
        rng, found = np.random.default_rng(3), np.zeros(len(rates))
        streams = -(-frames // _STREAM)
        for _ in range(streams):
            samples = scenes.noise(rng, (_STREAM - 1) * hop + N, iq, density)
            rows = tonecount.framing.frame_view(samples, N, hop)
            batch = tonecount.estimate_batch(rows)
            for at, rate in enumerate(rates):
                options = tonecount.tracks.TrackOptions(false_tracks=rate)
                step = tonecount.tracks.Follower(
                    tonecount.Options(), N, iq, hop=hop, tracking=options
                )
                step.follow(rows, batch)
                found[at] += step.next_id
        ratios = found / (streams * _STREAM) / rates
        row(
            name,
            *(f"{ratio:.2f} ({count:.0f})" for ratio, count in zip(ratios, found, strict=True)),
        )


def _seconds(call):
    started = time.process_time()
    call()
    return time.process_time() - started


def show_speed():
    heading("frames", "µs a frame without tracks", "with", "ratio")
    rng, cases = np.random.default_rng(4), []
    for length, level in (N, -np.inf), (N, 4), (N, 20), (2048, 4), (2048, 20):
        paths = scenes.walks(rng, 3, 2**20 // length, length, step=0.1)
        name = f"IQ, N = {length}, " + (f"3 lines at {level} dB" if level > 0 else "noise")
        cases.append((name, scenes.scene(rng, paths, level, length), length))
    cases += [(name, samples, scenes.TRAFFIC_FRAME) for name, samples, _ in _recordings()]
    for name, samples, length in cases:
        rows = tonecount.framing.frame_view(samples, length)
        calls = partial(tonecount.estimate_batch, rows), partial(tonecount.track, samples, length)
        alone, tracked = np.min([[*map(_seconds, calls)] for _ in range(5)], axis=0) / len(rows)
        row(name, f"{alone * 1e6:.1f}", f"{tracked * 1e6:.1f}", f"{tracked / alone:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--peer-trials", type=int, default=10)
    parser.add_argument("--noise-frames", type=int, default=300_000)
    parser.add_argument("--speed", action="store_true", help="only the timed rows")
    flags = parser.parse_args()
    if flags.speed:
        return show_speed()
    methods = {"tonecount": (tonecount.track, flags.trials)}
    if not track_peer.is_installed:
        print("Stone Soup is not installed, and is left out.")
    elif flags.peer_trials:
        methods["CFAR and Stone Soup"] = track_peer.track, flags.peer_trials
    if flags.trials:
        show_lines(methods)
    if scenes.DATA.is_dir():
        show_recordings()
    if flags.noise_frames:
        show_false_tracks(flags.noise_frames)


if __name__ == "__main__":
    main()
