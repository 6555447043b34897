"""The radar benchmark, and the scenes that it shares with the tests."""
