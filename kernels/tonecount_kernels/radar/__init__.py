"""Counting the tones of an FMCW cube in range and Doppler, then in angle. `engine` is the way in.

The residual is kept as the cube's two-dimensional DFT. There a point is a few cells wide, so that
fitting it costs the same in any cube, and a floor that varies is a weight for each cell.
"""
