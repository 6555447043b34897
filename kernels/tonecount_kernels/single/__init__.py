"""The estimator of one channel. `frames` is the place to start reading."""
