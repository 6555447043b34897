"""Connections and WebSockets, below the routes."""
