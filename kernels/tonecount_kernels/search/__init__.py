"""Filling the table of orders: from the peaks of the spectrum, or from given frequencies."""
