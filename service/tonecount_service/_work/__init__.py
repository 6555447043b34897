"""Estimating runs of frames: the threads, their pacing, and what comes of a run."""
