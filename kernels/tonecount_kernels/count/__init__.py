"""The estimator of 1 to 64 channels: from bytes to results. `frames` is the place to start."""
