"""Which tones come from one source. It reads and writes only result columns."""
