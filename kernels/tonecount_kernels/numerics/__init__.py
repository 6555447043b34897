"""Arithmetic that knows nothing of tones: vectors, the FFT, normal equations."""
