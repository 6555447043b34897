"""The least-squares fit of given lines to the whitened frame, for any number of channels."""
