"""Result columns as JSON text."""
