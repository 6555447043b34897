"""What happens in a stream, as events: the few moments that stand out among its frames."""
