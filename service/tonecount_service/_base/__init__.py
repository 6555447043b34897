"""What every other part stands on: settings, fields, errors, logs and metrics."""
