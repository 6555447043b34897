"""Surveys of whole recordings."""
