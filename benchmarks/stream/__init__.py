"""The WebSocket under load."""
