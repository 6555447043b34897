"""The mean chirp, fitted on its own before the search: the receiver's ringing, and the clutter."""
