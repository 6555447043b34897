"""The routes, and what surrounds every request."""
