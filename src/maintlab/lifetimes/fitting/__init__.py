"""Laws fitted to lives, with their intervals, and the estimate that assumes no law."""
