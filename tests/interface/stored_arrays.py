"""As `stored.py`, for arrays, tracks and radar: `released_arrays.pickle`, from a72b654."""

import pickle
import sys

import numpy as np

import tonecount
from tonecount import radar

if __name__ == "__main__":
    options = {"positions": [0, 0.5, 1], "wavelength": 1}
    samples = np.random.default_rng(0).normal(0, 0.1, (3, 320))
    samples += np.cos(0.9 * np.arange(320) + np.arange(3)[:, np.newaxis])
    joint = tonecount.estimate_joint_batch([samples[:, :64]], max_order=1, **options)
    tracking = tonecount.track(samples, 64, **options)
    cube = radar.simulate(radar.DEMO_CONFIG, [(5, 1, 20)], seed=0)
    scenes = radar.Detector(radar.DEMO_CONFIG, max_order=2).detect_batch(cube[np.newaxis])
    kept = {"joint": joint, "scenes": scenes, "tracking": tracking}
    kept = {name: pickle.loads(pickle.dumps(each)) for name, each in kept.items()}
    kept |= {"estimate": joint[0], "scene": scenes[0], "track": tracking.tracks[0]}
    kept |= {"joint values": joint.to_dicts()[0], "scene values": scenes.to_dicts()[0]}
    pickle.dump(kept, sys.stdout.buffer)
