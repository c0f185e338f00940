"""From a failure log to a checked history."""
