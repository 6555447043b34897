"""The `auto` criterion, which finds the tones and the noise together."""
