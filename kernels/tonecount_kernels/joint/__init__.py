"""One count over several channels, which share their frequencies and nothing else."""
