"""When to overhaul."""
