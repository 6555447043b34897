"""Narrow bands and residuals."""
