"""What servers, workers, the client and the command share about streams. Internal."""
