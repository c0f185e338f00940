"""The parts of a projection: its first cells, what falls due when, and the kernel."""
