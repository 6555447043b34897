"""The plane waves in one complex amplitude for each channel: how many, and from where."""
