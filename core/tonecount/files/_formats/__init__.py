"""A reader for each binary format, and for Touchstone."""
