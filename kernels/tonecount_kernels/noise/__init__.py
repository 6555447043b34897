"""The noise: its colour, its level through time, its covariance, and what it lets pass for a tone."""
