"""Several channels: run `python -m benchmarks.arrays`."""
