"""The noise: its colour, its level through time, its covariance, and the thresholds it sets."""
