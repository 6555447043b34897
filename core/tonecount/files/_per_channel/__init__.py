"""Files with a row for each channel, as people type them: positions, gains and delays."""
