"""Finding the signals, the axis and the settings among arrays and columns."""
