"""Which tones and lines a frame's channels hold, and what their noise is like."""
