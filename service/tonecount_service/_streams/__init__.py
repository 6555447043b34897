"""Running streams and their watchers."""
