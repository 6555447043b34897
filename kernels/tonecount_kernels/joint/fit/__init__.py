"""A given set of tones in every channel: their amplitudes, their frequencies, and what is left."""
