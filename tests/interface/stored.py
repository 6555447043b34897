"""What a user of the release may have pickled. `released.pickle` is this script's output there:

python tests/interface/stored.py > tests/interface/released.pickle
"""

import pickle
import sys

import numpy as np

import tonecount

if __name__ == "__main__":
    noise = np.random.default_rng(0).normal(0, 0.1, (4, 64))
    frames = np.outer([1, 0, np.nan, 2], np.cos(0.9 * np.arange(64))) + noise
    estimator = tonecount.Estimator(sample_rate=8000, max_order=1, compare=["bic"])
    batch = estimator.estimate_batch(frames, skip_invalid=True)
    kept = {"estimator": estimator, "options": estimator.options, "batch": batch}
    kept |= {"estimate": batch[0], "values": batch.to_dicts()}
    pickle.dump(kept, sys.stdout.buffer)
