"""The noise in a series: its level through time, and its colour."""
