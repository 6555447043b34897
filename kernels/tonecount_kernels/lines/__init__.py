"""Lines that change within a frame: a carrier times a free envelope, found on a baseband copy."""
